"""The poster's study: cedist against a loop of scikit-learn fits, on the same cores.

python -m benchmarks.simulation_speed [--cores 2] [--workers]
"""

import argparse
import multiprocessing
import warnings
from functools import partial

import dask
import numpy as np
from sklearn.linear_model import LinearRegression, LogisticRegression
from threadpoolctl import threadpool_limits

import cedist
from benchmarks.work import in_turns
from cedist.engine.cluster import cluster
from cedist.simulation.synthetic import synthetic_population


def loop(population, option, iterations):
    """The study as one would first write it, with scikit-learn's quickest solver for it."""
    random, columns = np.random.default_rng(0), population.columns(list(population.terms))
    means = np.empty((iterations, 5))
    for iteration in range(iterations):
        units = random.choice(len(population), 2500, replace=False)
        x, section = columns[units], random.integers(5, size=2500)
        for k in range(5):
            y, first, asked = population.second[units, k], population.first[units, k], section == k
            presence = LogisticRegression(C=np.inf, solver="newton-cholesky")
            chance = presence.fit(x[asked], y[asked] > 0).predict_proba(x)[:, 1]
            groups = [(first >= 0, x)]
            if option == "option2":
                groups = [(first == 0, x), (first > 0, np.column_stack([x, first]))]
            amount = np.empty(2500)
            for group, design in groups:
                fitted = asked & group & (y > 0)
                model = LinearRegression().fit(design[fitted], y[fitted])
                amount[group] = model.predict(design[group])
            means[iteration, k] = np.where(
                asked, y, amount * (random.random(2500) <= chance)
            ).mean()
    return means


def start_process():
    warnings.simplefilter("ignore")
    threadpool_limits(1)
    loop(synthetic_population(None, 0.4), "option1", 1)  # imports are not timed


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cores", type=int, default=1)
    parser.add_argument("--workers", action="store_true", help="cedist uses processes, not threads")
    parser.add_argument("--loop-iterations", type=int, default=100, help="on each core; scaled up")
    parser.add_argument("--repeats", type=int, default=5)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    population, cores = synthetic_population(None, 0.4), options.cores
    processes = multiprocessing.get_context("spawn").Pool(cores, start_process)

    def looped(names):
        for name in names:
            processes.starmap(loop, [(population, name, options.loop_iterations)] * cores)

    ours_on = cluster(workers=cores) if options.workers else dask.config.set(num_workers=cores)
    with processes, ours_on:
        looped(["option1"])
        cedist.simulate({})  # so that every worker has done its imports
        print("Median seconds for 1,000 iterations")
        for names in (["option1"], ["option2"], ["option1", "option2"]):
            works = [partial(cedist.simulate, {"estimators": names}), partial(looped, names)]
            (ours, _), (theirs, _) = in_turns(works, options.repeats)
            theirs *= 1000 / (cores * options.loop_iterations)
            name = " and ".join(names)
            print(f"{name:20} loop {theirs:5.1f}  cedist {ours:4.1f}  {theirs / ours:4.1f} times")


if __name__ == "__main__":
    main()
