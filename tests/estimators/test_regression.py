import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.linear_model import LinearRegression, LogisticRegression, PoissonRegressor
from sklearn.neighbors import KNeighborsRegressor
from sklearn.tree import DecisionTreeRegressor

import cedist
from cedist.estimators.models import fits, glm
from cedist.sample.sample import Sample
from tests import plain


def test_categories_interactions_and_expressions(frame, survey):
    fit = survey.regress("log(INCM) ~ C(REGION, base=2) + AGE * KIND + I(AGE ** 2)")
    known = frame.dropna(subset="REGION")
    regions = [code == known.REGION for code in (1, 3, 4)]
    kinds = [kind == known.KIND for kind in ("own", "rent")]
    x = np.column_stack(
        [
            known.AGE * 0 + 1,
            *regions,
            known.AGE,
            *kinds,
            known.AGE**2,
            *(known.AGE * k for k in kinds),
        ]
    )
    plain.assert_matches(
        fit.to_frame(), plain.theta(known, lambda d, w: plain.least_squares(x, np.log(d.INCM), w))
    )
    assert fit.terms[:3] == ["Intercept", "C(REGION)[T.1]", "C(REGION)[T.3]"]
    assert fit.terms[-1] == "AGE:KIND[T.rent]"
    assert f"{len(known)} rows used, {300 - len(known)} dropped" in str(fit)


def test_without_an_intercept_levels_are_group_means(survey):
    means = survey.mean("INCM", by="KIND").cube
    np.testing.assert_allclose(survey.regress("INCM ~ 0 + KIND").cube, means)
    np.testing.assert_allclose(survey.regress("INCM ~ 1", by="KIND").cube, means)


def test_rows_dropped_in_only_some_implicates(frame, survey):
    def fit(d, w):
        kept = d.INCM.to_numpy() > 20000
        return plain.least_squares(
            np.c_[np.ones(kept.sum()), np.log(d.INCM[kept] - 20000)], d.FOOD[kept], w[kept]
        )

    plain.assert_matches(
        survey.regress("FOOD ~ log(INCM - 20000)").to_frame(), plain.theta(frame, fit)
    )


def test_unweighted_regression_is_classical(frame, survey):
    expected = stats.linregress(frame.AGE, frame.FOOD)
    fit = survey.regress("FOOD ~ AGE", unweighted=True).to_frame()
    assert fit.se.tolist() == pytest.approx([expected.intercept_stderr, expected.stderr])
    assert [fit.df[1], fit.p_value[1]] == pytest.approx([298, expected.pvalue])
    assert fit.r_squared[0] == pytest.approx(expected.rvalue**2)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_without_an_intercept_a_level_that_a_replicate_lacks_is_not_estimated(frame, family):
    survey = cedist.open(frame.assign(G=np.where(frame.NEWID <= 3, "a", "b")))
    means = survey.mean("FOOD", by="G").cube.values
    assert np.isnan(means).any()
    fit = survey.regress("FOOD ~ 0 + G", family)
    np.testing.assert_allclose(fit.cube, means if family == "gaussian" else np.log(means))
    assert any("Collinear" in note and "some replicates" in note for note in fit.notes)


def test_a_replicate_far_from_the_full_sample_gets_its_own_fit():
    """The full sample's slope is so steep that the last units' fitted values all but vanish."""
    x, level = np.array([0, 0, 1, 1, 6, 6, 7, 7.0]), np.array([0, 0, 0, 0, 0, 0, 0, 1.0])
    y, steep = np.array([2000, 2100, 3, 5, 2, 4, 3, 1.0]), np.array([1e6] * 4 + [1] * 4)
    frame = pd.DataFrame({"X": x, "D": level, "Y": y, "W": steep, "R1": steep, "R2": (x > 1) * 1e6})
    fit = cedist.open(frame, weight="W", replicates="R*").regress("Y ~ X + D", "poisson")
    np.testing.assert_allclose(fit.cube[0, 2], [np.log(3), 0, -np.log(3)], atol=1e-6)


def test_accuracy_with_years_and_dollars_beside_dummies(survey):
    data = survey.assign(
        T="2015 + NEWID % 7",
        D="1e4 * INCM",
        Y="3 * (T - 2018) ** 2 + 2e-8 * D + 5 * OWNS",
    )
    fit = data.regress("Y ~ T + I(T ** 2) + D + OWNS").to_frame()
    np.testing.assert_allclose(fit.estimate, [3 * 2018**2, -6 * 2018, 3, 2e-8, 5], rtol=1e-7)


def test_a_replicate_that_lacks_the_base_level_does_not_shift_the_others(frame):
    frame = frame.assign(G=np.where(frame.NEWID <= 2, 0, 1 + frame.OWNS))
    with pytest.warns(cedist.CedistWarning):
        fit = cedist.open(frame).regress("FOOD ~ C(G) + AGE")
    lacking = frame[plain.WEIGHTS][:2].isna().all().to_numpy()
    assert lacking.any()
    assert (np.isnan(fit.cube[0].values) == np.outer(lacking, [1, 1, 1, 0])).all()
    x = np.column_stack([frame.G >= 0, frame.G == 1, frame.G == 2, frame.AGE])
    expected = plain.theta(frame, lambda d, w: plain.least_squares(x, d.FOOD, w))
    np.testing.assert_allclose(fit.cube[..., 3], expected[..., 3])


@pytest.mark.parametrize(
    ("family", "response", "peer"),
    [
        ("binomial", "OWNS", LogisticRegression(C=1e30, solver="newton-cholesky", tol=1e-12)),
        ("poisson", "KIDS", PoissonRegressor(alpha=0, solver="newton-cholesky", tol=1e-12)),
        ("gaussian", "FOOD", LinearRegression()),
    ],
)
def test_built_in_fits_equal_scikit_learns_in_every_replicate(survey, family, response, peer):
    formula = f"{response} ~ I(INCM / 1e4) + KIND"
    ours, theirs = survey.regress(formula, family), survey.fit(peer, formula)
    assert ours.terms == theirs.terms
    np.testing.assert_allclose(ours.cube, theirs.cube, atol=1e-7)


def test_newton_recovers_from_overshooting(frame):
    counts = np.where(frame.NEWID <= 8, 5000, frame.KIDS)
    fit = cedist.open(frame.assign(Y=counts)).regress(
        "Y ~ I(NEWID <= 8)", "poisson", unweighted=True
    )
    rest = frame.KIDS[8:].mean()
    np.testing.assert_allclose(fit.to_frame().estimate, np.log([rest, 5000 / rest]))
    assert fit.to_frame().se[0] == pytest.approx(frame.KIDS[8:].sum() ** -0.5, rel=1e-4)


def rare_level(seed, ones, zeros):
    """A rare outcome, and a level of a few units where it is common: a long first step."""
    rng, few = np.random.default_rng(seed), ones + zeros
    x = np.concatenate([np.zeros(few), rng.normal(size=20_000)])
    y = rng.random(len(x)) < 0.01 * np.exp(0.7 * x)
    y[:few] = np.arange(few) < ones
    return cedist.open(pd.DataFrame({"X": x, "Y": y * 1, "RARE": (np.arange(len(x)) < few) * 1}))


@pytest.mark.parametrize(("ones", "zeros"), [(1, 1), (3, 1), (27, 3)])
def test_a_long_first_step_is_not_taken_for_separation(ones, zeros):
    fit = rare_level(0, ones, zeros).regress("Y ~ X + RARE", "binomial", unweighted=True)
    intercept, _, rare = fit.to_frame().estimate
    assert intercept + rare == pytest.approx(np.log(ones / zeros), abs=1e-6)


def test_a_long_first_step_does_not_hide_separation():
    for seed in range(25):  # whether it did depended on rounding
        with pytest.raises(cedist.CedistError, match=r"Separation.* so RARE would"):
            rare_level(seed, 4, 0).regress("Y ~ X + RARE", "binomial", unweighted=True)


@pytest.mark.parametrize("worth_a_run", [1, 10**12])
def test_zero_weights_in_patterns_and_rows_dropped_in_some_implicates(
    each_target, frame, monkeypatch, worth_a_run
):
    monkeypatch.setattr(glm, "_WORTH_A_RUN", worth_a_run)
    frame = frame.copy()
    patterns = np.random.default_rng(1).random((12, 44)) < 0.6
    frame[plain.WEIGHTS[1:]] = patterns[frame.NEWID % 12] * frame[["FINLWT21"]].to_numpy()
    peer = PoissonRegressor(alpha=0, solver="newton-cholesky", tol=1e-12)

    def fit(d, w, floor):
        kept = d.INCM.to_numpy() > floor
        peer.fit(np.c_[np.log(d.INCM[kept] - floor), d.AGE[kept]], d.KIDS[kept], w[kept])
        return [peer.intercept_, *peer.coef_]

    for floor in (0, 20_000):
        ours = cedist.open(frame).regress(f"KIDS ~ log(INCM - {floor}) + AGE", "poisson")
        expected = plain.theta(frame, lambda d, w, floor=floor: fit(d, w, floor))
        np.testing.assert_allclose(ours.cube, expected, atol=1e-7)


def test_passes(survey, monkeypatch):
    labels, reduce = [], Sample.reduce
    monkeypatch.setattr(
        Sample, "reduce", lambda s, f, label: labels.append(label) or reduce(s, f, label)
    )
    survey.regress("FOOD ~ INCM + AGE", by="KIND")
    assert len(labels) == 1
    survey.regress("OWNS ~ INCM + AGE", "binomial", by="KIND")
    assert len(labels) < 18


@pytest.mark.parametrize(
    ("formula", "family", "message"),
    [
        (
            "FOOD ~ AGE + KIDS + I(AGE + KIDS) + INCM",
            "gaussian",
            r"Collinear terms: AGE, KIDS and I\(AGE \+ KIDS\) c",
        ),
        ("FOOD ~ AGE + I(0.1 + 0 * AGE)", "gaussian", "Collinear terms: Intercept and I"),
        ("OWNS ~ INCM + I(OWNS * (AGE > 70))", "binomial", r"Separation.* so I\(OWNS"),
        ("I(AGE > 50) ~ AGE", "binomial", "Separation.*AGE"),
        ("KIDS ~ AGE + I(KIDS == 0)", "poisson", r"Separation.* so I\(KIDS == 0\) would"),
        ("I(0 * AGE) ~ AGE", "binomial", "Separation.*Intercept"),
        ("KIDS ~ AGE", "binomial", "from 0 to 1"),
        ("-FOOD ~ AGE", "poisson", "0 or more"),
        ("FOOD ~ AGE", "probit", "gaussian, binomial"),
        ("FOOD ~ AGE ** 2", "gaussian", r"inside I\(\)"),
        ("FOOD ~ AGE +", "gaussian", "Cannot read"),
        ("FOOD", "gaussian", "one ~"),
        ("FOOD ~ C(REGION, base=9)", "gaussian", "no level 9"),
        ("FOOD ~ C(AGE) * C(KIDS) * KIND", "gaussian", "limit"),
        ("FOOD ~ I(__import__('os'))", "gaussian", "no function"),
    ],
)
def test_faults_are_named(survey, formula, family, message):
    with pytest.raises(cedist.CedistError, match=message):
        survey.regress(formula, family)


def test_non_convergence_is_named(survey, monkeypatch):
    monkeypatch.setattr(fits, "MAX_ITERATIONS", 1)
    with pytest.raises(cedist.CedistError, match="did not converge"):
        survey.regress("OWNS ~ AGE", "binomial")


def test_separation_in_some_replicates_spares_the_other_terms(frame):
    few = np.concatenate([frame.index[one == frame.OWNS][:2] for one in (0, 1)])
    survey = cedist.open(frame.assign(RARE=frame.index.isin(few) * 1))
    fit = survey.regress("OWNS ~ AGE + RARE", "binomial")
    sides = frame.loc[few].groupby("OWNS")[plain.WEIGHTS].sum().to_numpy()
    assert (np.isnan(fit.cube[0].values) == np.outer((sides == 0).any(axis=0), [0, 0, 1])).all()
    assert any("Separation" in note and "some replicates" in note for note in fit.notes)


def test_a_users_function_is_pooled(frame, survey):
    def spread(rows, weights):
        low, high = plain.quantile(rows["INCM"], weights, [0.25, 0.75])
        return {"iqr": high - low, "total": rows["FOOD"] @ weights}

    result = survey.apply(spread, ["INCM", "FOOD"], by="OWNS").to_frame()
    expected = plain.theta(frame[frame.OWNS == 1], lambda d, w: list(spread(d, w).values()))
    plain.assert_matches(result[2:], expected)


def test_other_estimators_and_their_faults(survey):
    stump = DecisionTreeRegressor(max_depth=1)
    at_one = survey.fit(
        stump, "FOOD ~ OWNS", lambda tree: tree.predict(pd.DataFrame({"OWNS": [1]}))
    )
    np.testing.assert_allclose(at_one.cube, survey.where("OWNS == 1").mean("FOOD").cube)
    with pytest.raises(cedist.CedistError, match="extract="):
        survey.fit(stump, "FOOD ~ OWNS")
    with pytest.raises(cedist.CedistError, match="sample_weight"):
        survey.fit(KNeighborsRegressor(), "FOOD ~ OWNS")
    with pytest.raises(cedist.CedistError, match="returns a number"):
        survey.apply(lambda rows, weights: "high", "FOOD")


@pytest.mark.parametrize("constant", [0.1, np.log(3), 1e9 / 7, -2 / 3])
@pytest.mark.parametrize("rest", ["AGE", "AGE + log(INCM - 20000)"])
def test_a_constant_response_has_no_r_squared(survey, constant, rest):
    fit = survey.assign(Y=f"0 * AGE + {float(constant)!r}").regress(f"Y ~ {rest}").to_frame()
    assert fit.r_squared.isna().all()
    assert fit.estimate[0] == constant
