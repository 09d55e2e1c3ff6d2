import numpy as np
import pandas as pd
import pytest

import cedist
from cedist.store.survey import SurveyStore


class Imputed:
    """An imputed store, read without the estimators."""

    def __init__(self, path, result):
        self.path, self.result, self.store = path, result, SurveyStore.open(path)
        self.notes = " ".join(result.notes)

    def __getitem__(self, name):
        table, _, column = name.rpartition("/")
        return self.store.read(table or "units", column)

    def in_units(self, name):
        """A member variable summed to units, with blanks as zero."""
        sums = pd.DataFrame(self[f"members/{name}"]).groupby(self["members/unit"]).sum()
        return sums.reindex(range(self.store.layout.tables["units"].rows), fill_value=0).to_numpy()

    def check_source(self, reported, name, bracket, bounds, loss=False):
        """Reports repeat, bracket draws are inside, and the rest have an allowed sign."""
        given, values, code = self[reported], self[name], self[bracket]
        exact = ~np.isnan(given)
        assert (values[exact] == given[exact, None]).all()
        edges = np.array([-np.inf, *bounds, np.inf])
        inside = ~exact & ~np.isnan(code)
        low, high = (edges[code[inside].astype(int) + side, None] for side in (0, 1))
        assert ((values[inside] >= low) & (values[inside] < high)).all()
        assert loss or not (values[~exact] <= 0).any()


@pytest.fixture(scope="session")
def impute(tmp_path_factory):
    def run(data, **options):
        survey = cedist.open(pd.DataFrame(data) if isinstance(data, dict) else data)
        path = tmp_path_factory.mktemp("imputed") / "mine.zarr"
        return Imputed(path, survey.impute(path, **options))

    return run


@pytest.fixture(scope="session")
def mine(impute, synthetic_store):
    return impute(synthetic_store, imputations=6, seed=3)
