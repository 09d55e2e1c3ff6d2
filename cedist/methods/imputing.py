"""Impute income, and export a store for other tools."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from cedist.methods.base import SurveyBase
from cedist.store.folder import PathLike

if TYPE_CHECKING:
    from cedist.report.result import Result


class ImputingMethods(SurveyBase):
    def impute(
        self,
        store: PathLike,
        *,
        imputations: int = 5,
        seed: int = 0,
        spec: PathLike | Mapping[str, Any] | None = None,
        method: str | None = None,
        topcode: bool = False,
        overwrite: bool = False,
        regressor: Any = None,
        classifier: Any = None,
    ) -> "Result":
        """Write a new store with income imputed, and return the diagnostics. Open it by path."""
        raise NotImplementedError

    def export(self, output: PathLike, *, records: str = "units", overwrite: bool = False) -> None:
        """Write the units, members or expenditures as BLS-style wide columns."""
        raise NotImplementedError
