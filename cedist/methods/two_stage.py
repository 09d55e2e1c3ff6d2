"""Impute an amount that is often zero."""

from typing import Self

from cedist.methods.base import SurveyBase
from cedist.sample.selection import Selection
from cedist.store.folder import Folder, PathLike


class TwoStageMethods(SurveyBase):
    def impute_two_stage(
        self,
        variable: str,
        model: str,
        store: PathLike,
        *,
        method: str = "multiple",
        first_wave: str | None = None,
        imputations: int | None = None,
        seed: int = 0,
        overwrite: bool = False,
    ) -> Self:
        """Fill the selected units' blanks, write a new store, and return the whole of it.

        A logistic model says who has an expense, and a linear one how much. Both are unweighted,
        have the terms of `model` ("AGE_REF + C(REGION)"), and are fitted in memory. The method is
        "multiple" (proper imputation), or Gonzalez and Eltinge's "option1" or "option2".
        `first_wave` names an earlier report of the same amount. There are as many imputations as
        the store has implicates, or 5 if it has none.
        """
        from cedist.simulation.filling import Filling, fill

        how, folder = (
            Filling(variable, model, method, first_wave, imputations, seed),
            Folder.at(store),
        )
        return type(self)(Selection(fill(self._selection, how, folder, overwrite)), folder.name)
