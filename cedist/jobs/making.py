"""The steps that make stores or copies of the data."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from cedist import opening
from cedist.errors import CedistError
from cedist.expressions.formula import parse_terms
from cedist.jobs.keys import (
    NOT_EMPTY,
    ONE_OR_MORE,
    Expression,
    Expressions,
    Place,
    Role,
    Terms,
    Words,
)
from cedist.jobs.steps import Opening, Reading, Reporting, Selecting, Storing
from cedist.report.result import Result


class Ingest(Reading, Storing):
    sources: Annotated[list[Place], ONE_OR_MORE, NOT_EMPTY, Role.INPUT]
    store: Annotated[Place, Role.STORE]

    def run(self) -> None:
        opening.ingest(self.sources, self.store, overwrite=True, **self._values(Reading))


class Impute(Opening, Reporting, Storing):
    store: Annotated[Place, Role.STORE]
    imputations: int = Field(5, ge=1)
    seed: int = Field(0, ge=0)
    spec: Annotated[Place | None, Role.INPUT] = None
    topcode: bool = False

    def run(self) -> Result:
        return self.report(self.opened().impute(overwrite=True, **self._values(Impute)))

    def seeds(self) -> list[int]:
        return [self.seed]


class Cells(Selecting, Reporting, Storing):
    variable: Expression
    responded: Expression | None = None
    model: Terms | None = None
    k: Annotated[list[int], ONE_OR_MORE] = [3, 4, 5, 6, 10, 15, 20]
    link: Literal["logit", "probit", "linear"] = "logit"
    item_model: Terms | None = None
    model_by: Expressions = []
    classes: Expressions = []
    split: Words = []
    cuts: Annotated[list[float], ONE_OR_MORE] = []
    level: float = Field(0.95, gt=0, lt=1)
    store: Annotated[Place | None, Role.STORE] = None
    use: str | None = None
    hot_deck: bool = False
    imputations: Annotated[int, Field(ge=2)] | None = None
    seed: int = Field(0, ge=0)

    @model_validator(mode="after")
    def _check_cells(self) -> Self:
        from cedist.nonresponse.layouts import Plan
        from cedist.nonresponse.scores import Models

        if not (self.model or self.item_model or self.classes):
            raise CedistError("Cells are formed from model, item_model or classes: give one.")
        Models(self.model, self.item_model, self.link, self.model_by, None, None)
        Plan.of(self.k, self.split, self.cuts)
        if {"imputations", "seed"} & self.model_fields_set and not self.hot_deck:
            raise CedistError("imputations and seed belong to the hot deck: add hot_deck = true.")
        if self.store is None and (self.use or self.hot_deck or self.overwrite):
            raise CedistError("use, hot_deck and overwrite concern a new store: give store.")
        return self

    def run(self) -> Result:
        adjusting = ("store", "use", "hot_deck", "imputations", "seed")
        options = {key: one for key, one in self._values(Cells).items() if key not in adjusting}
        result = self.opened().cells(**options)
        writing: dict[str, Any] = {"store": self.store, "overwrite": True}
        if self.hot_deck:
            result.hot_deck(self.use, imputations=self.imputations, seed=self.seed, **writing)
        elif self.store:
            result.reweight(self.use, **writing)
        return self.report(result)

    def seeds(self) -> list[int]:
        return [self.seed] if self.hot_deck else []

    def expressions(self) -> list[str]:
        models = filter(None, [self.model, self.item_model])
        factors = [
            one.expression for text in models for term in parse_terms(text)[0] for one in term
        ]
        return list(
            filter(None, [self.variable, self.responded, *self.model_by, *self.classes, *factors])
        )
