"""Impute real Diary years with the default settings, and compare with BLS's own implicates.

python benchmarks/imputation_diary.py diary15.zip diary17.zip diary21.zip
"""

import sys
import tempfile
import time
import warnings
from pathlib import Path

import pandas as pd

import cedist
from cedist.errors import CedistWarning


def figures(survey):
    mean = survey.mean("FINCBEFM").to_frame().iloc[0]
    gini = survey.gini("FINCBEFM").to_frame().iloc[0]
    slope = survey.regress("FOODTOT ~ FINCBEFM").to_frame().iloc[1]
    return {
        "mean": round(mean["estimate"]),
        "se": round(mean["se"]),
        "between": round(mean["between"]),
        "gini": round(gini["estimate"], 4),
        "weekly food per $1,000": round(1000 * slope["estimate"], 3),
    }


def main():
    warnings.simplefilter("ignore", CedistWarning)
    rows = []
    for path in map(Path, sys.argv[1:]):
        bls = cedist.open(path)
        with tempfile.TemporaryDirectory() as folder:
            start = time.perf_counter()
            bls.impute(store := Path(folder, "mine.zarr"))
            seconds = round(time.perf_counter() - start, 1)
            rows.append({"data": path.stem, "by": "BLS", **figures(bls)})
            own = figures(cedist.open(store))
            rows.append({"data": path.stem, "by": "cedist", **own, "seconds": seconds})
    print(pd.DataFrame(rows).to_string(index=False, na_rep=""))


if __name__ == "__main__":
    main()
