"""The Survey method that forms nonresponse adjustment cells."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, Self

from cedist.methods.base import SurveyBase

if TYPE_CHECKING:
    from cedist.results.cells import Cells


class CellsMethods(SurveyBase):
    def cells(
        self,
        variable: str,
        *,
        responded: str | None = None,
        model: str | None = None,
        k: int | Iterable[int] = (3, 4, 5, 6, 10, 15, 20),
        link: str = "logit",
        item_model: str | None = None,
        model_by: str | Sequence[str] = (),
        classes: str | Sequence[str] = (),
        split: str | Sequence[str] = (),
        cuts: Iterable[float] = (),
        propensity_estimator: Any = None,
        item_estimator: Any = None,
        level: float = 0.95,
    ) -> "Cells[Self]":
        """Form nonresponse adjustment cells and diagnose them (Eltinge and Yansaneh 1997).

        - `responded`: the condition that marks respondents. By default, the variable has a value.
        - `model`: the terms of the response model and, unless `item_model` is given, of the item.
        - `k`: the numbers of equal-weight cells to try.
        - `link`: of the response model: "logit", "probit" or "linear".
        - `model_by`: fit the models separately in these groups. Cells still span the groups.
        - `classes`: also, or instead, form cells by crossing these variables.
        - `split`: "5:1,2" halves cells 1 and 2 of the k = 5 cells. One such text, or a list.
        - `cuts`: also form cells that are cut at these quantiles, as [0.1, 0.3, 0.6].
        - `propensity_estimator`, `item_estimator`: scikit-learn models for the built-in ones.

        The result's `reweight` and `hot_deck` give an adjusted Survey.
        """
        from cedist.nonresponse.layouts import Plan
        from cedist.nonresponse.scores import Models
        from cedist.nonresponse.study import study_cells
        from cedist.results.cells import Cells

        models = Models(model, item_model, link, model_by, propensity_estimator, item_estimator)
        plan = Plan.of(k, split, cuts)
        study = study_cells(self._selection, variable, responded, models, classes, plan, level)
        return Cells(study, type(self), self._keep_alive)
