import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cedist
from cedist.inference.cube import Cube


def cube_of(theta, df=44.0, imputed=True):
    k = theta.shape[2]
    labels = {"term": [f"t{i}" for i in range(k)]}
    ones = np.ones(k)
    return Cube(theta, labels, ones * imputed > 0, df * ones, ones, ones, 1 / (theta.shape[1] - 1))


@st.composite
def thetas(draw):
    shape = (draw(st.integers(2, 7)), draw(st.integers(3, 45)), draw(st.integers(1, 4)))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    between = rng.normal(size=(shape[0], 1, shape[2])) * 10.0 ** draw(st.integers(-3, 3))
    return rng.normal(size=shape) + between + draw(st.floats(-1e4, 1e4))


@given(thetas(), st.randoms(use_true_random=False))
def test_order_of_implicates_and_replicates_does_not_matter(theta, random):
    m, r, _ = theta.shape
    shuffled = theta[random.sample(range(m), m)][:, [0, *random.sample(range(1, r), r - 1)]]
    for name, values in cube_of(theta).columns(0.95).items():
        np.testing.assert_allclose(cube_of(shuffled).columns(0.95)[name], values, 1e-7, 1e-10)


@given(thetas(), st.integers(0, 99))
def test_affine_maps_carry_through(theta, seed):
    rng = np.random.default_rng(seed)
    matrix, shift = rng.normal(size=(2, theta.shape[2])), rng.normal(size=2)
    before, after = cube_of(theta), cube_of(theta @ matrix.T + shift)
    np.testing.assert_allclose(after.pooled.estimate, matrix @ before.pooled.estimate + shift, 1e-7)
    np.testing.assert_allclose(after.covariance(), matrix @ before.covariance() @ matrix.T, 1e-6)


@given(thetas())
def test_total_variance_is_at_least_within_and_semi_definite(theta):
    cube = cube_of(theta)
    total = cube.covariance()
    within = cube.within_covariance(np.arange(len(cube))).mean(axis=0)
    assert (cube.pooled.total >= cube.pooled.within).all()
    np.testing.assert_allclose(np.diag(total), cube.pooled.total)
    for matrix in (total, total - within):
        assert np.linalg.eigvalsh(matrix)[0] >= -1e-10 * np.trace(total)


@given(thetas())
def test_identical_implicates_have_no_between_variance(theta):
    pooled = cube_of(np.repeat(theta[:1], 5, axis=0)).pooled
    assert (pooled.between == 0).all()
    np.testing.assert_allclose(pooled.df, 42.12766, atol=5e-6)


@given(thetas(), st.floats(1, 1e6))
def test_df_never_exceeds_the_complete_data_df_and_tends_to_rubins(theta, df):
    assert (cube_of(theta, df).pooled.df <= df).all()
    limit = cube_of(theta, np.inf).pooled
    np.testing.assert_allclose(limit.df, (len(theta) - 1) / limit.fmi**2)
    np.testing.assert_allclose(1 / cube_of(theta, 1e24).pooled.df, 1 / limit.df, 1e-6, 1e-20)


def test_with_nothing_imputed_df_is_the_designs():
    assert cube_of(np.array([[[1.0], [2.0], [0.0]]] * 5), imputed=False).pooled.df == [44]


def test_empty_replicates_are_left_out_and_the_rest_rescaled():
    theta = np.array([[[35, 1], [np.nan, 9], [30, 0], [40, 2], [30, np.nan]]])
    cube = cube_of(theta, imputed=False)
    assert cube.columns(0.95)["se"][0] == pytest.approx(5)
    assert cube.covariance()[0, 1] == pytest.approx((5 + 5) / 2)


def test_a_joint_test_of_repeated_claims_is_refused():
    pooled = cedist.pool([[1, 2], [2, 4]], [np.eye(2)] * 2, names=["a", "b"])
    with pytest.raises(cedist.CedistError, match="repeat one another"):
        pooled.test("a = b, 2 * a = 2 * b")


def test_with_no_variance_within_implicates_the_interval_has_no_bounds():
    row = cedist.pool([1, 2, 3], [0, 0, 0], df_complete=44).to_frame().iloc[0]
    assert [row.df, row.ci_low, row.ci_high] == [0, -np.inf, np.inf]
