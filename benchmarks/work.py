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


def in_turns(works, repeats):
    """Each work's median time and last result. They alternate, so a slow spell falls on all."""
    seconds, results = np.empty((len(works), repeats)), [None] * len(works)
    for repeat in range(repeats):
        for index, work in enumerate(works):
            start = time.perf_counter()
            results[index] = work()
            seconds[index, repeat] = time.perf_counter() - start
    return list(zip(np.median(seconds, axis=1).tolist(), results, strict=True))


def median_seconds(work, repeats):
    return in_turns([work], repeats)[0]
