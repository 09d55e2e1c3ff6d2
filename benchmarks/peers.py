"""cedist beside svy and R survey with mitools, on the same data, with their answers compared.

    python -m benchmarks.peers [--diary diary21.zip] [--units 70000 1000000] [--repeats 3]

Peers get their data in memory and their design built before the clock starts. cedist opens and
reads its store. Without --diary the rows are synthetic.
"""

import argparse
import json
import shutil
import subprocess
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import cedist
from benchmarks import data
from benchmarks.work import DECILES, WORK, median_seconds
from cedist.engine.graph import map_blocks
from cedist.store.survey import UNITS, SurveyStore

INCOMES = [f"FINCBEF{i}" for i in range(1, 6)]
READ = {
    "means": ["FINCBEFM", "FAM_TYPE", *data.ITEMS],
    "linear": ["FOODHOME", *data.PREDICTORS],
    "logistic": ["ALCBEV", *data.PREDICTORS],
    "deciles": ["FINCBEFM"],
}
R_UNITS_AT_MOST = 100_000


def svy_work(wide):
    import polars
    import svy

    replicates = svy.RepWeights(method="brr", prefix="W", n_reps=44)
    sample = svy.Sample(polars.DataFrame(wide), svy.Design(wgt="W", rep_wgts=replicates))
    brr = {"method": "replication", "variance_center": "estimate"}

    def pooled(estimates, errors):
        frame = cedist.pool(estimates, np.square(errors)).to_frame()
        return frame.estimate.to_numpy(), frame.se.to_numpy()

    def means():
        results = sample.estimation.mean([*INCOMES, *data.ITEMS], by="FAM_TYPE", **brr)
        tables = np.array([one.to_polars().sort("FAM_TYPE")["est", "se"] for one in results])
        income = np.array(pooled(tables[:5, :, 0], tables[:5, :, 1])).T
        return np.concatenate([income[None], tables[5:]]).T.reshape(2, -1)

    def regression(response, family):
        fits = [
            sample.glm.fit(
                response, x=[one, *data.PREDICTORS[1:]], family=family, method="replication"
            )
            for one in INCOMES
        ]
        tables = np.array([fit.to_polars()["estimate", "std_err"] for fit in fits])
        return pooled(tables[..., 0], tables[..., 1])

    def deciles():
        results = sample.estimation.quantile(INCOMES, p=DECILES, **brr)
        tables = np.array([one.to_polars()["est", "se"] for one in results]).reshape(5, 9, 2)
        return pooled(tables[..., 0], tables[..., 1])

    return {
        "means": means,
        "linear": partial(regression, "FOODHOME", "gaussian"),
        "logistic": partial(regression, "ANY", "binomial"),
        "deciles": deciles,
    }


def r_results(wide, folder):
    pd.DataFrame(wide).to_csv(folder / "wide.csv", index=False)
    script = Path(__file__).with_name("peers.R")
    command = ["Rscript", script, folder / "wide.csv", *data.ITEMS]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


def read_only(path, columns):
    store = SurveyStore.open(path)

    def read(rows):
        return sum(len(store.read(UNITS, name, rows)) for name in [*columns, "weight"])

    return map_blocks(read, store.layout.tables[UNITS].chunks(), label="Reading")


def agreement(ours, estimates, errors):
    """The largest relative difference in estimates and in standard errors."""
    gaps = [
        np.abs(np.divide(theirs, mine) - 1).max()
        for theirs, mine in ((estimates, ours.estimate), (errors, ours.se))
    ]
    if gaps[0] > 1e-5:
        raise SystemExit(f"The estimates differ by {gaps[0]:.1e}:\n{ours}\n{estimates}")
    return f"{gaps[0]:.0e}, {gaps[1]:.0e}"


def compare(folder, units, real, names, repeats, peer_repeats, with_r):
    path = folder / f"{units}.zarr"
    data.write_store(path, units, real)
    wide = data.wide_columns(path)
    svy, r = svy_work(wide), r_results(wide, folder) if with_r else {}
    for name in names:
        work = WORK[name]
        work(cedist.open(path))  # imports, and a warm cache
        seconds, ours = median_seconds(
            lambda work=work: work(cedist.open(path)).to_frame(), repeats
        )
        floor, _ = median_seconds(partial(read_only, path, READ[name]), repeats)
        theirs, answer = median_seconds(svy[name], peer_repeats)
        line = f"{units:>9,} {name:<9} cedist {seconds:6.3f} s (reading {floor:.3f} s)"
        line += f" | svy {theirs:6.2f} s, {theirs / seconds:5.1f}x, gaps {agreement(ours, *answer)}"
        if name in r:
            theirs, gaps = r[name]["seconds"], agreement(ours, r[name]["estimate"], r[name]["se"])
            line += f" | R {theirs:5.1f} s, {theirs / seconds:4.0f}x, gaps {gaps}"
        print(line, flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--diary", help="a real Diary zip whose rows are resampled")
    parser.add_argument("--units", type=int, nargs="+", default=[70_000, 1_000_000])
    parser.add_argument("--work", nargs="+", choices=WORK, default=list(WORK))
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--peer-repeats", type=int, help="for svy, if not --repeats")
    parser.add_argument("--no-r", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    real = options.diary and data.real_rows(options.diary)
    for units in options.units:
        with_r = shutil.which("Rscript") and units <= R_UNITS_AT_MOST and not options.no_r
        with tempfile.TemporaryDirectory() as folder:
            repeats = (options.repeats, options.peer_repeats or options.repeats)
            compare(Path(folder), units, real, options.work, *repeats, with_r)


if __name__ == "__main__":
    main()
