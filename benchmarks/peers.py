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
from benchmarks.work import DECILES, WORK, in_turns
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


def r_results(wide, folder, names, repeats):
    pd.DataFrame(wide).to_csv(folder / "wide.csv", index=False)
    script = Path(__file__).with_name("peers.R")
    command = ["Rscript", script, folder / "wide.csv", str(repeats), ",".join(names), *data.ITEMS]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


def read_only(path, columns):
    store = SurveyStore.open(path)

    def read(rows):
        return sum(len(store.read(UNITS, name, rows)) for name in [*columns, "weight"])

    return map_blocks(read, store.layout.tables[UNITS].chunks(), label="Reading")


def centred_on_replicates(result):
    """Standard errors about the replicates' own mean, the only kind that svy's regression gives."""
    cube = result.cube.to_numpy()
    return cedist.pool(cube[:, 0], cube[:, 1:].var(axis=1)).to_frame().se


def agreement(ours, theirs):
    """The largest relative difference in estimates and standard errors, which must be small."""
    gap = np.abs(np.divide(theirs, ours) - 1).max()
    if not gap < 1e-6:
        raise SystemExit(f"The answers differ by {gap:.1e}:\n{ours}\n{theirs}")
    return f"within {gap:.0e}"


def compare(folder, units, real, names, repeats, with_r):
    path = folder / f"{units}.zarr"
    data.write_store(path, units, real)
    wide = data.wide_columns(path)
    svy, r = svy_work(wide), r_results(wide, folder, names, repeats) if with_r else {}
    for name in names:

        def ours(work=WORK[name]):
            result = work(cedist.open(path))
            return result, result.to_frame()

        ours()  # imports, and a warm cache
        works = [ours, partial(read_only, path, READ[name]), svy[name]]
        (seconds, (result, frame)), (floor, _), (theirs, answer) = in_turns(works, repeats)
        errors = centred_on_replicates(result) if name in ("linear", "logistic") else frame.se
        line = f"{units:>9,} {name:<9} cedist {seconds:6.3f} s (reading {floor:.3f} s)"
        line += f" | svy {theirs:6.2f} s, {theirs / seconds:5.1f}x, "
        line += agreement([frame.estimate, errors], answer)
        if name in r:
            theirs = r[name]["seconds"]
            line += f" | R {theirs:5.1f} s, {theirs / seconds:4.0f}x, "
            line += agreement([frame.estimate, frame.se], [r[name]["estimate"], r[name]["se"]])
        print(line, flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--diary", help="a real Diary zip whose rows are resampled")
    parser.add_argument("--units", type=int, nargs="+", default=[70_000, 1_000_000])
    parser.add_argument("--work", nargs="+", choices=WORK, default=list(WORK))
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--no-r", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    real = options.diary and data.real_rows(options.diary)
    for units in options.units:
        with_r = shutil.which("Rscript") and units <= R_UNITS_AT_MOST and not options.no_r
        with tempfile.TemporaryDirectory() as folder:
            compare(Path(folder), units, real, options.work, options.repeats, with_r)


if __name__ == "__main__":
    main()
