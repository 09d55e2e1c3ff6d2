"""The poster's study: cedist against a loop of scikit-learn fits, on one thread.

python -m benchmarks.simulation_speed [--loop-iterations 100]
"""

import argparse
import warnings
from functools import partial

import dask
import numpy as np
from sklearn.linear_model import LinearRegression, LogisticRegression
from threadpoolctl import threadpool_limits

import cedist
from benchmarks.work import in_turns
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


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--loop-iterations", type=int, default=100, help="scaled up to 1,000")
    parser.add_argument("--repeats", type=int, default=5)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    population = synthetic_population(None, 0.4)

    def looped(names):
        return [loop(population, name, options.loop_iterations) for name in names]

    with threadpool_limits(1), dask.config.set(num_workers=1):
        loop(population, "option1", 1)  # imports are not timed
        cedist.simulate({"iterations": 2})
        print("Median seconds for 1,000 iterations")
        for names in (["option1"], ["option2"], ["option1", "option2"]):
            ours = partial(cedist.simulate, {"estimators": names})
            (mine, _), (theirs, _) = in_turns([ours, partial(looped, names)], options.repeats)
            theirs *= 1000 / options.loop_iterations
            print(
                f"{' and '.join(names):20} loop {theirs:5.1f}  cedist {mine:4.1f}  "
                f"{theirs / mine:4.1f} times",
                flush=True,
            )


if __name__ == "__main__":
    main()
