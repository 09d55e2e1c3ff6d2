"""Adjustment cells on synthetic samples whose response probabilities are known.

python benchmarks/cells.py bias [SAMPLES]   bias against k, and the coverage of intervals
python benchmarks/cells.py speed [UNITS]    the time of one study of a large store
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd
from scipy import linalg, special

import cedist

TRUE_MEAN = 50.0
K = (2, 3, 5, 10, 20)


def sample(units: int, replicates: int, seed: int) -> cedist.Survey:
    """Two halves in each stratum, with balanced half-samples. About 62% respond."""
    random = np.random.default_rng(seed)
    x, z = random.normal(size=(2, units))
    y = TRUE_MEAN + 10 * x - 4 * z + random.normal(0, 10, units)
    responded = random.random(units) < special.expit(0.55 + 0.7 * x + 0.3 * z)
    weight = random.uniform(1, 3, units)
    columns = {"X": x, "Z": z, "Y": np.where(responded, y, np.nan), "W": weight}
    signs = linalg.hadamard(replicates)[:, 1:]
    stratum, half = random.integers(replicates - 1, size=units), random.choice([-1, 1], units)
    for number, row in enumerate(signs, start=1):
        columns[f"R{number}"] = weight * (1 + row[stratum] * half)
    return cedist.open(pd.DataFrame(columns), weight="W", replicates="R*", method="brr")


def bias(samples: int = 300) -> None:
    tables = []
    for seed in range(samples):
        cells = sample(2_000, 16, seed).cells("Y", model="X + Z", k=K)
        imputed = cells.hot_deck("item:20", imputations=10, seed=seed).mean("Y_IMPUTED")
        tables += [cells.to_frame(), imputed.to_frame().assign(name="item:20, hot deck")]
    rows = pd.concat(tables)
    rows["error"] = rows.estimate - TRUE_MEAN
    rows["covered"] = (rows.ci_low <= TRUE_MEAN) & (rows.ci_high >= TRUE_MEAN)
    summary = rows.groupby("name", sort=False).agg(
        bias=("error", "mean"),
        bias_se=("error", "sem"),
        sd=("error", "std"),
        mean_se=("se", "mean"),
        coverage=("covered", "mean"),
    )
    print(summary.round(3).to_string())


def speed(units: int = 500_000) -> None:
    data = sample(units, 32, seed=0)
    start, cpu = time.perf_counter(), time.process_time()
    data.cells("Y", model="X + Z")
    seconds, cpu = time.perf_counter() - start, time.process_time() - cpu
    print(f"{units:,} units, 32 replicates: {seconds:.1f} s, {cpu:.1f} s of CPU")


if __name__ == "__main__":
    warnings.simplefilter("ignore", cedist.CedistWarning)
    if len(sys.argv) < 2 or sys.argv[1] not in ("bias", "speed"):
        sys.exit(__doc__)
    {"bias": bias, "speed": speed}[sys.argv[1]](*map(int, sys.argv[2:]))
