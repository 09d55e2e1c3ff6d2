"""Synthetic units, and the paper's computation written plainly for one weight at a time."""

import numpy as np
import pandas as pd
from scipy import optimize, special

import cedist

REPLICATES = 8
WEIGHTS = ["W", *(f"R{number}" for number in range(1, REPLICATES + 1))]


def units(n=600, seed=0):
    random = np.random.default_rng(seed)
    frame = pd.DataFrame({"X": random.normal(size=n), "Z": random.normal(size=n)})
    frame["G"], frame["H"] = random.integers(1, 4, n), random.integers(1, 3, n)
    frame["TRUE"] = 50 + 10 * frame.X - 4 * frame.Z + 3 * frame.G + random.normal(0, 5, n)
    frame["OK"] = 1 * (random.random(n) < special.expit(0.8 + 0.7 * frame.X + 0.3 * frame.Z))
    frame["Y"] = frame.TRUE.where(frame.OK == 1)
    frame["W"] = random.uniform(1, 5, n)
    for name in WEIGHTS[1:]:
        frame[name] = 2 * frame.W * random.integers(0, 2, n)
    return frame


def survey(frame):
    return cedist.open(frame, weight="W", replicates="R*", method="brr")


def design(frame):
    return np.column_stack([np.ones(len(frame)), frame.X, frame.Z])


def least_squares(x, y, w):
    return np.linalg.lstsq(x * np.sqrt(w)[:, None], y * np.sqrt(w))[0]


def response_coefficients(frame, w, link="logit"):
    x, y = design(frame), frame.OK.to_numpy()
    if link == "linear":
        return least_squares(x, y, w)

    def score(beta):
        eta = x @ beta
        if link == "logit":
            return x.T @ (w * (y - special.expit(eta)))
        p = special.ndtr(eta)
        return x.T @ (w * (y - p) * np.exp(-(eta**2) / 2) / (p * (1 - p)))

    return optimize.root(score, np.zeros(3), tol=1e-13).x


def propensity(frame, w, link="logit"):
    mean = {"logit": special.expit, "probit": special.ndtr, "linear": np.asarray}[link]
    return mean(design(frame) @ response_coefficients(frame, w, link))


def predicted(frame, w):
    x = design(frame)
    return x @ least_squares(x, frame.Y.fillna(0).to_numpy(), w * frame.OK.to_numpy())


def cut(scores, w, shares):
    bounds = np.quantile(scores, shares, weights=w, method="inverted_cdf")
    return np.searchsorted(bounds, scores)


def equal(k):
    return np.arange(1, k) / k


def adjusted_weights(frame, w, cells):
    w = pd.Series(w)
    responding = w * frame.OK
    factor = w.groupby(cells).transform("sum") / responding.groupby(cells).transform("sum")
    return (responding * factor).fillna(0).to_numpy()


def mean(frame, w):
    return np.average(frame.Y.fillna(0), weights=w * frame.OK)


def adjusted_mean(frame, w, cells):
    return mean(frame, adjusted_weights(frame, w, cells))


def replicated(frame, statistic):
    """The estimate of `statistic(weights)`, and its standard error."""
    theta = np.array([statistic(frame[name].to_numpy()) for name in WEIGHTS])
    return theta[0], np.sqrt(((theta[1:] - theta[0]) ** 2).mean(axis=0))


def row(result, name, table="sensitivity"):
    return result.to_frame(table).set_index("name").loc[name]
