"""version-1.zip holds synthetic stores as format version 1 wrote them, and their results then."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import cedist


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stored")
    shutil.unpack_archive(Path(__file__).with_name("version-1.zip"), folder)
    return folder


def assert_same(result, path, columns):
    np.testing.assert_allclose(result.to_frame()[columns], pd.read_json(path)[columns], rtol=1e-8)


def test_a_survey_opens_whole(stored):
    survey = cedist.open(stored / "survey.zarr")
    result = survey.mean(["FINCBEFM", "spending(90110)"], by="SEX_REF")
    assert_same(result, stored / "estimate.json", ["estimate", "se", "df", "n"])
    assert xr.open_zarr(stored / "survey.zarr", group="members").WAGEXM.shape[1] == 5


def test_an_estimate_loads(stored):
    result = cedist.load(stored / "estimate.zarr")
    assert_same(result, stored / "estimate.json", ["estimate", "se", "df", "n"])


def test_a_simulation_is_read_back(stored):
    grid = {"iterations": 4, "n": 200, "size": 600, "estimators": ["available"]}
    result = cedist.simulate(grid, store=stored / "simulation.zarr")
    assert_same(result, stored / "simulation.json", ["mean", "variance"])
