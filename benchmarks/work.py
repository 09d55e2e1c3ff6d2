"""The work that is timed, as cedist is asked for it."""

import time

import numpy as np

from benchmarks.data import ITEMS, PREDICTORS

DECILES = [i / 10 for i in range(1, 10)]
TERMS = " + ".join(PREDICTORS)
WORK = {
    "means": lambda survey: survey.mean(["FINCBEFM", *ITEMS], by="FAM_TYPE"),
    "linear": lambda survey: survey.regress(f"FOODHOME ~ {TERMS}"),
    "logistic": lambda survey: survey.regress(f"I(ALCBEV > 0) ~ {TERMS}", "binomial"),
    "deciles": lambda survey: survey.quantile("FINCBEFM", DECILES),
}


def median_seconds(work, repeats):
    """The median time, and the last result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    return float(np.median(seconds)), result
