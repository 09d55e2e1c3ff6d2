"""Numbers printed in BLS's User's Guide to Income Imputation in the CE."""

import numpy as np
import pandas as pd
import pytest

import cedist

MEANS, VARIANCES = [75, 175, 200, 60, 90], [625, 5625, 10000, 1600, 100]


def row(result):
    return result.to_frame().iloc[0]


def test_the_two_unit_example_with_its_misprints_corrected():
    large, small = row(cedist.pool(MEANS, VARIANCES)), row(cedist.pool(MEANS, VARIANCES, 9))
    assert [large.estimate, large.within, large["between"]] == pytest.approx([120, 3590, 3987.5])
    assert large.se**2 == pytest.approx(8375)
    assert [large.df, small.df] == pytest.approx([12.2537, 2.5467], abs=5e-5)
    assert (small.ci_high - 120) / small.se == pytest.approx(3.528, abs=5e-4)
    assert row(cedist.pool(MEANS, VARIANCES).test("estimate = 150")).f == pytest.approx(
        0.107, abs=5e-4
    )


def test_regression_example_1():
    slopes = [0.43331, 0.43815, 0.43667, 0.43903, 0.4365]
    variances = np.array([0.00686, 0.00687, 0.00684, 0.00686, 0.00684]) ** 2
    large = cedist.pool(slopes, variances, names=["income"])
    assert row(large).se ** 2 == pytest.approx(5.27e-05, abs=5e-8)
    assert row(large).df == pytest.approx(339.74, abs=0.005)
    assert row(cedist.pool(slopes, variances, 6369)).df == pytest.approx(320.55, abs=0.005)
    # The guide divides by T rounded to three digits, which is good to 1 part in 1,000.
    assert row(large.test("income = 0.5")).f == pytest.approx(75.96, rel=1e-3)


def test_regression_example_2():
    estimates = pd.DataFrame(
        {
            "children": [1156.7430, 1324.2660, 1649.4289, 1491.5517, 1380.5170],
            "older": [1251.6078, 1395.8862, 1288.1469, 1343.4905, 1474.6417],
        }
    )
    entries = [
        (697563.08, 563031.86, 166124.54),
        (692446.49, 558808.61, 165213.33),
        (694168.47, 558424.80, 165429.48),
        (691314.69, 557058.16, 164810.70),
        (692838.49, 559135.07, 165540.21),
    ]
    covariances = [[[a, c], [c, b]] for a, b, c in entries]
    large = row(cedist.pool(estimates, covariances).test("children = older"))
    small = row(cedist.pool(estimates, covariances, 6367).test("children = older"))
    assert large.se**2 == pytest.approx(971_029.05, abs=0.02)
    assert large.f == pytest.approx(0.002549, abs=5e-7)
    assert [round(large.df), round(small.df)] == [1576, 1250]


@pytest.mark.parametrize("groups", [None, 5])
def test_the_hypothetical_country(groups):
    country = cedist.open(pd.DataFrame({"X": [10, 10, 20, 20, 40]}))
    assert row(country.gini("X", groups, unweighted=True)).estimate == pytest.approx(0.28)


@pytest.mark.parametrize(
    ("estimates", "variances", "message"),
    [
        ([1.0], [1.0], "one implicate"),
        ([1, 2], [1, -1], "negative"),
        ([1, np.nan], [1, 1], "blank"),
        ([[1, 2], [1, 2]], [1, 1], "shape"),
        ([[1, 2], [1, 2]], [[[1, 0], [1, 1]]] * 2, "symmetric"),
        ([pd.Series({"a": 1, "b": 2}), pd.Series({"b": 1, "a": 2})], [[1, 1]] * 2, "same order"),
    ],
)
def test_pool_refuses_bad_input(estimates, variances, message):
    with pytest.raises(cedist.CedistError, match=message):
        cedist.pool(estimates, variances)


def test_covariances_that_were_not_given_are_not_taken_as_zero():
    pooled = cedist.pool([[1, 2], [2, 4]], [[1, 1], [1, 1]], names=["a", "b"])
    assert row(pooled.test("a = 0")).se == pytest.approx(np.sqrt(1 + 1.5 * 0.5))
    with pytest.raises(cedist.CedistError, match="no known covariance"):
        pooled.test("a = b")
