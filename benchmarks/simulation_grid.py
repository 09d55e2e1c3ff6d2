"""Run a grid of 1,000 cells into a store, and show resident memory as the cells finish.

python benchmarks/simulation_grid.py [--iterations 20] [--n 200]
"""

import argparse
import tempfile
import threading
import time
from pathlib import Path

import psutil

import cedist

GRID = {
    "correlation": [0.2, 0.4, 0.6, 0.8],
    "sections": [1, 2, 3, 4, 5],
    "power": [0.0, 0.25, 0.5, 0.75, 1.0],
    "missing": [0.0, 0.1, 0.2, 0.3, 0.4],
    "model": ["AGE_REF", "demographics"],
    "assignment": "adaptive",
    "estimators": ["weighted", "assisted"],
}
CELLS = 1000


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--iterations", type=int, default=20)
    parser.add_argument("--n", type=int, default=200)
    grid, peaks, stop = GRID | vars(parser.parse_args()), {}, threading.Event()
    with tempfile.TemporaryDirectory() as store:

        def watch():
            while not stop.wait(0.25):
                if done := len(list(Path(store, "estimates").glob("c.*"))):
                    fifth = 5 * (done - 1) // CELLS
                    peaks[fifth] = max(peaks.get(fifth, 0), psutil.Process().memory_info().rss)

        threading.Thread(target=watch, daemon=True).start()
        start = time.process_time()
        result = cedist.simulate(grid, store)
        stop.set()
        first = time.process_time()
        cedist.simulate(grid, store)
        again = time.process_time()
    print(result.title.splitlines()[0])
    print(f"CPU seconds: {first - start:.1f} to run, {again - first:.1f} to read it again")
    for fifth, peak in sorted(peaks.items()):
        print(f"up to cell {(fifth + 1) * CELLS // 5:5,}: peak {peak / 1e6:.0f} MB")


if __name__ == "__main__":
    main()
