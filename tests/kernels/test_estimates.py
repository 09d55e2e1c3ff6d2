"""Whole estimates on real files, with the compiled loops and without."""

import pandas as pd
import pytest

import cedist
from cedist.kernels import loops

TERMS = "log(1 + FINCBEFM) + AGE_REF + C(REGION)"
WORK = {
    "means": lambda ce: ce.mean(["FINCBEFM", "FOODHOME", "INTRDVX"], by="FAM_TYPE"),
    "deciles": lambda ce: ce.quantile("FINCBEFM", [0.1, 0.5, 0.9], by="REGION"),
    "linear": lambda ce: ce.regress(f"FOODHOME ~ {TERMS}", by="BLS_URBN"),
    "logit": lambda ce: ce.regress(f"I(ALCBEV > 0) ~ {TERMS}", "binomial"),
    "poisson": lambda ce: ce.regress(f"PERSLT18 ~ {TERMS}", "poisson", unweighted=True),
    "cells": lambda ce: ce.cells(
        "FINCBEFX", responded="FINCBEFI == 100", model="AGE_REF + FAM_SIZE", within="BLS_URBN"
    ),
    "table": lambda ce: ce.table(by="REGION"),
}


@pytest.mark.skipif(not loops.target(), reason="the loops are not compiled")
@pytest.mark.parametrize("name", WORK)
def test_both_give_the_same(real_store, shared, monkeypatch, name):
    ce = cedist.open(real_store("diary21")).grouping(shared / "data/groupings/CE-HG-Diary-2021.txt")
    compiled = WORK[name](ce).to_frame()
    monkeypatch.setattr(loops, "target", lambda: None)
    pd.testing.assert_frame_equal(compiled, WORK[name](ce).to_frame(), rtol=1e-8, atol=1e-9)
