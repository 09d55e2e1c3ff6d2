"""A projection to 100 workers from task times and sizes measured on one thread.

    python -m benchmarks.projection STORE

STORE is one of benchmarks.scale's. The projection is for ten times its blocks.
"""

import math
import pickle
import sys
import time
import warnings
from unittest import mock

import dask
import numpy as np
from dask.callbacks import Callback

import cedist
from benchmarks.scale import LARGE_WORK

WORKERS, GROWTH = 100, 10
# Assumed. The first is about what a local scheduler and client use in CPU time.
SCHEDULER_SECONDS_A_TASK, BYTES_A_SECOND = 0.002, 125e6


class Passes(Callback):
    """For each graph, the seconds and summary bytes of each block's task."""

    def __init__(self):
        self.passes = []

    def _start(self, graph):
        self.passes.append([])

    def _pretask(self, *_):
        self.began = time.perf_counter()

    def _posttask(self, key, result, *_):
        if key[0].startswith("summarise"):
            self.passes[-1].append((time.perf_counter() - self.began, len(pickle.dumps(result))))


def projected_seconds(tasks):
    """Waves of blocks, a tree of merges, and three scheduled tasks a block."""
    seconds, size = np.mean(tasks, axis=0)
    blocks = GROWTH * len(tasks)
    merging = math.ceil(math.log2(blocks)) * size / BYTES_A_SECOND
    return math.ceil(blocks / WORKERS) * seconds + merging + 3 * blocks * SCHEDULER_SECONDS_A_TASK


def main():
    warnings.simplefilter("ignore")
    survey = cedist.open(sys.argv[1])
    for name in ("means", "linear", "logistic", "deciles", "gini"):
        # One thread runs the tasks that would be made for 100, each of one block.
        many = mock.patch("cedist.engine.graph.thread_count", return_value=WORKERS)
        with many, dask.config.set(num_workers=1), Passes() as measured:
            LARGE_WORK[name](survey)
        seconds, size = np.concatenate(measured.passes).mean(axis=0)
        print(
            f"{name:<9} {len(measured.passes)} passes of {len(measured.passes[0])} blocks, "
            f"{1000 * seconds:.0f} ms and {size / 1000:,.0f} kB each; "
            f"projected {sum(map(projected_seconds, measured.passes)):.1f} s"
        )


if __name__ == "__main__":
    main()
