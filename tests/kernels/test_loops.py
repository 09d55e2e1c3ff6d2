"""Each loop against plain NumPy: as compiled for every width that runs here, and uncompiled."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from scipy import sparse, special

from cedist.kernels import build, loops
from cedist.kernels.by_replicate import linear_scores, own_bins, positive_weights, sum_responses
from cedist.kernels.search import bin_of
from cedist.kernels.sparse import sum_holders, sum_items
from cedist.kernels.sums import sum_by_code, sum_columns, sum_products

# Around the edges of a tile, a vector and a block of registers.
SHAPES = [(0, 3), (1, 1), (7, 2), (63, 8), (64, 13), (65, 45), (513, 49), (2_100, 161)]
shapes = pytest.mark.parametrize(("units", "replicates"), SHAPES)


def drawn(units, replicates, columns=5):
    """Weights with zeros, and columns that are not contiguous."""
    random = np.random.default_rng(units)
    weights = random.uniform(1, 9, (units, replicates + 1)) * random.integers(
        2, size=(units, 1 + replicates)
    )
    return random, weights[:, 1:], list(random.normal(size=(units, columns)).T)


def assert_close(ours, expected):
    np.testing.assert_allclose(ours, expected, rtol=1e-11, atol=1e-11)


@shapes
def test_sums_of_products(each_target, units, replicates):
    random, weights, columns = drawn(units, replicates)
    pairs, centres = random.integers(5, size=(11, 2)), random.normal(size=5)
    x = np.array(columns) - centres[:, None]
    expected = np.einsum("pu,pu,ur->pr", x[pairs[:, 0]], x[pairs[:, 1]], weights)
    assert_close(sum_products(columns, centres, pairs, weights), expected)


@shapes
def test_sums_and_counts_of_runs_with_an_empty_one(each_target, units, replicates):
    random, weights, columns = drawn(units, replicates)
    x, counted, rows = np.round(columns), random.random(units) < 0.8, random.permutation(units)
    stops = np.array([0, units // 3, units // 3, units - units // 5, units])
    sums, counts = sum_columns(list(x), stops, counted, weights, rows)
    for run, own in enumerate(map(slice, [0, *stops], stops)):
        assert_close(sums[run], x[:, own] @ weights[rows[own]])
        kept = x[:, own][:, counted[own]]
        assert counts[run].T.tolist() == [(kept != 0).sum(1).tolist(), (kept == 1).sum(1).tolist()]


@shapes
def test_sums_by_code(each_target, units, replicates):
    random, weights, _ = drawn(units, replicates)
    codes, rows = random.integers(6, size=units), random.permutation(units)
    expected = (codes == np.arange(7)[:, None]) @ weights[rows]
    assert_close(sum_by_code(codes, 7, weights, rows=rows), expected)


@pytest.mark.parametrize("count", [0, 1, 2, 16, 17, 32, 33, 500])
def test_bins_with_ties_blanks_and_infinities(each_target, count):
    random = np.random.default_rng(count)
    edges = np.sort(np.round(random.normal(size=(3, count)), 1))
    values = np.round(random.normal(size=(3, 2_003)), 1)
    values[:, -3:] = np.inf, -np.inf, -0.0
    expected = [np.searchsorted(*pair) for pair in zip(edges, values, strict=True)]
    np.testing.assert_array_equal(own_bins(edges, values), expected)
    np.testing.assert_array_equal(bin_of(edges[0], values[0]), expected[0])


@shapes
def test_scores_are_numpys_to_the_last_bit(each_target, units, replicates):
    """Bounds from one worker meet scores from another, which may not have the compiled loops."""
    random, _, columns = drawn(units, replicates)
    at = random.normal(size=(replicates, 6))
    expected = at[:, :1] + np.zeros(units)
    for column, slope in zip(columns, at.T[1:], strict=True):
        expected = expected + slope[:, None] * column
    np.testing.assert_array_equal(linear_scores(np.array(columns), at), expected)


@shapes
def test_positive_weights(each_target, units, replicates):
    _, weights, _ = drawn(units, replicates)
    weights[::5] *= -1
    for own, (places, kept) in zip(weights.T, positive_weights(weights), strict=True):
        assert places.tolist() == np.flatnonzero(own > 0).tolist()
        assert kept.tolist() == own[own > 0].tolist()


@shapes
def test_sums_of_responses(each_target, units, replicates):
    random, weights, (items, *_) = drawn(units, replicates)
    bins, responded = random.integers(40, size=(replicates, units)), random.random(units) < 0.6
    items[~responded], probability = np.nan, random.uniform(-0.01, 1, (replicates, units))
    expected = np.zeros((5, 40, replicates))
    unit, replicate = np.nonzero(weights)
    np.add.at(expected[0], (bins[replicate, unit], replicate), weights[unit, replicate])
    unit, replicate = np.nonzero(weights * responded[:, None])
    own, chance = weights[unit, replicate], probability[replicate, unit]
    inverse = np.where(chance > 0, own / chance, np.nan)
    parts = (own, own * items[unit], inverse, inverse * items[unit])
    for sums, part in zip(expected[1:], parts, strict=True):
        np.add.at(sums, (bins[replicate, unit], replicate), part)
    assert_close(sum_responses(bins, 40, weights, responded, items, probability), expected)


@pytest.mark.parametrize("count", [1, 64, 512, 700])
def test_items_and_their_holders_with_repeated_and_cancelled_entries(each_target, count):
    random, weights, _ = drawn(90, 45)
    items, amounts = random.integers(12, size=(100, 4)), random.integers(-1, 3, (100, 4)) * 1.0
    matrix = sparse.csr_array((amounts.ravel(), items.ravel(), range(0, 401, 4)), (100, 12))
    baskets = random.integers(-1, 2, (12, count)) * (random.random((12, count)) < 0.3)
    rows, has = slice(6, 96), items[..., None] == np.arange(12)
    expected = np.einsum("ue,uei,ur->ir", amounts[rows], has[rows], weights)
    assert_close(sum_items(matrix, rows, weights), expected)
    holds = has.any(axis=1)[rows] @ (baskets != 0)
    found = sum_holders(matrix, rows, sparse.csr_array(baskets), weights[:, :2])
    assert_close(found, holds.T @ weights[:, :2])


@shapes
@pytest.mark.parametrize("is_logit", [True, False])
def test_derivatives_at_many_points_and_at_one(compiled, units, replicates, is_logit):
    random, weights, columns = drawn(units, replicates, columns=3)
    y, centres, at = (
        random.random(units),
        random.normal(size=3),
        random.normal(size=(replicates, 3)),
    )
    x, (left, right) = np.array(columns) - centres[:, None], np.triu_indices(3)

    def expected(at):
        mean = special.expit(at @ x) if is_logit else np.exp(at @ x)
        curvature = mean * (1 - mean) if is_logit else mean
        return np.c_[(y - mean) * weights.T @ x.T, curvature * weights.T @ (x[left] * x[right]).T]

    for points in (at, at[:1]):
        sums = loops.replicate_derivatives([*columns, y], centres, weights, points, is_logit)
        np.testing.assert_allclose(sums, expected(points), rtol=1e-10, atol=1e-9)
    sums, index = loops.sample_derivatives([*columns, y], centres, weights[:, 0], at[0], is_logit)
    np.testing.assert_allclose(sums, expected(at)[0], rtol=1e-10, atol=1e-9)
    assert_close(index, at[0] @ x)


def test_the_exponential_is_right_to_the_last_digits_and_never_overflows(compiled):
    index = np.r_[np.linspace(-300, 300, 20_001), 1e300, -1e300, np.nan]
    one, weights = [np.ones(1), np.zeros(1)], np.ones((1, len(index)))
    sums = loops.replicate_derivatives(one, np.zeros(1), weights, index[:, None], False)
    np.testing.assert_allclose(sums[:, 1], np.exp(index.clip(-300, 300)), rtol=5e-16)


def test_every_width_gives_the_same_digits(monkeypatch):
    if len(loops.libraries()) < 2:
        pytest.skip("this processor runs one width at most")
    random, weights, columns = drawn(1_000, 45)
    at, pairs = random.normal(size=(45, 4)), random.integers(5, size=(9, 2))
    matrix, found = sparse.random_array((1_000, 9), density=0.5, format="csr"), []
    for target in loops.libraries():
        monkeypatch.setattr(loops, "target", lambda target=target: target)
        found.append([
            sum_products(columns, at[:5, 0], pairs, weights),
            sum_items(matrix, slice(1_000), weights),
            loops.replicate_derivatives(columns, at[0], weights, at, True),
            loops.replicate_derivatives(columns, at[0], weights, at[:1], True),
            loops.sample_derivatives(columns, at[0], weights[:, 0], at[0], True)[0],
        ])  # fmt: skip
    for first, *others in zip(*found, strict=True):
        np.testing.assert_array_equal(others, [first] * len(others))


def test_what_would_lead_outside_an_array_is_refused(compiled):
    weights, column, codes = np.ones((4, 3)), np.ones(4), np.arange(4)
    calls = [
        lambda: sum_by_code(codes, 3, weights),
        lambda: sum_by_code(-codes, 4, weights),
        lambda: sum_by_code(codes, 4, weights[:3]),
        lambda: sum_by_code(codes, 4, weights, rows=codes + 1),
        lambda: sum_products([column], np.zeros(1), np.array([[0, 1]]), weights),
        lambda: sum_products([column, column[:3]], np.zeros(2), np.array([[0, 1]]), weights),
        lambda: sum_columns([column], np.array([5]), column > 0, weights, codes),
        lambda: sum_responses(np.full((3, 4), 2), 2, weights, column > 0, column, weights.T),
        lambda: linear_scores(weights, weights),
        lambda: own_bins(weights, weights[:2]),
    ]
    for call in calls:
        with pytest.raises((ValueError, IndexError)):
            call()


@pytest.fixture
def copy_of_kernels(tmp_path):
    """Gives a function that builds a copy with a compiler, and the copy's folder."""
    shutil.copy(build.__file__, tmp_path)
    shutil.copytree(build.FOLDER / "c", tmp_path / "c")

    def run(compiler):
        command, settings = [sys.executable, tmp_path / "build.py"], os.environ | {"CC": compiler}
        return subprocess.run(command, env=settings, capture_output=True, text=True, check=False)

    return run, tmp_path


@pytest.mark.parametrize("compiler", ["no-such-compiler", "false"])
def test_without_a_compiler_nothing_is_built_and_nothing_stale_is_left(copy_of_kernels, compiler):
    run, folder = copy_of_kernels
    (folder / "loops-00000000-avx2.so").touch()
    assert "Traceback" not in run(compiler).stderr
    assert not list(folder.glob("*.so"))


@pytest.mark.skipif(os.name != "posix" or not shutil.which("cc"), reason="there is no compiler")
def test_with_a_compiler_the_loops_build_without_a_warning(copy_of_kernels):
    run, folder = copy_of_kernels
    assert run("cc -Wall -Wextra").stderr == ""
    assert len(list(folder.glob("*.so"))) == len(build.TARGETS)
