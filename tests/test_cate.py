from functools import partial

import numpy as np
import pandas as pd
import pytest
from monte_carlo import FEWEST_RUNS, assert_covers
from numpy.testing import assert_allclose

import causal_notebooks as cn
from causal_notebooks.cate.kernel.criterion import leave_one_out
from causal_notebooks.cate.kernel.smoothing import Smoother, local_fits, reweighted_averages

X = cn.designs.names(10)
SMOOTHERS = [Smoother(2, True, 0.01), *(Smoother(order, False) for order in (2, 4, 6))]
POINTS = pd.DataFrame([np.zeros(10), np.full(10, 0.4)], columns=X, index=["centre", "off"])


def sample(model="M1", n=250, noise=0.3, seed=0):
    return cn.designs.multi_index(np.random.default_rng(seed), n, model, noise).data


def fit(data, covariates=X, **options):
    return cn.conditional_effect(data, "y", "d", covariates, **{"draws": 100, **options})


def dense_predictions(u, y, smoother):
    predictions, n = [], len(y)
    for i in range(n):
        gaps, others = np.delete(u - u[i], i, axis=0), np.delete(y - y.mean(), i)
        shape = {2: 1, 4: 1 - 3 * gaps**2, 6: (15 - 110 * gaps**2 + 143 * gaps**4) / 15}[
            smoother.order
        ]
        w = np.where(abs(gaps) < 1, (1 - gaps**2) ** 2 * shape, 0).prod(axis=1) + 0.01 / n
        if not smoother.quadratic:
            predictions.append(w @ others * (1 / w.sum() if w.sum() >= 1 else max(w.sum(), 0)))
            continue
        squares = [gaps[:, a] * gaps[:, b] for a in range(u.shape[1]) for b in range(a + 1)]
        z = np.column_stack([np.ones(n - 1), gaps, *squares])
        ridge = np.diag([0] * (1 + u.shape[1]) + [smoother.ridge] * len(squares))
        predictions.append(np.linalg.solve(z.T @ (w[:, None] * z) + ridge, z.T @ (w * others))[0])
    return y.mean() + np.array(predictions)


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("smoother", SMOOTHERS)
def test_the_criterion_and_its_gradient(smoother, dimension):
    rng = np.random.default_rng(dimension)
    n = 800 if dimension == 1 else 70  # Large enough, once, to be split into blocks.
    x, basis = rng.normal(size=(n, 4)), rng.normal(size=(4, dimension)) / 2
    y = 50 + np.sin(x[:, 0]) + rng.normal(size=n)
    error, gradient = leave_one_out(x, y, basis, smoother)
    assert_allclose(error, np.mean((y - dense_predictions(x @ basis, y, smoother)) ** 2), rtol=1e-9)
    for _ in range(3):
        step = 1e-7 * rng.normal(size=basis.shape)
        up, down = (leave_one_out(x, y, basis + sign * step, smoother)[0] for sign in (1, -1))
        assert_allclose((up - down) / 2, np.sum(gradient * step), rtol=1e-4)


def test_the_smoother_agrees_with_a_dense_calculation():
    rng = np.random.default_rng(0)
    u, y = rng.normal(size=(150, 2)), rng.normal(size=150)
    assert_allclose(
        local_fits(u, y[:, None], SMOOTHERS[0], None)[:, 0, 0],
        dense_predictions(u, y, SMOOTHERS[0]),
        atol=1e-8,
    )


def test_weighting_by_counts_is_resampling():
    rng = np.random.default_rng(0)
    u, y, rows = rng.normal(size=(90, 1)), rng.normal(size=(90, 1)), rng.integers(90, size=90)
    counts = np.bincount(rows, minlength=90)[:, None]
    assert_allclose(
        reweighted_averages(u, y, counts, SMOOTHERS[2], u),
        local_fits(u[rows], y[rows], SMOOTHERS[2], u),
    )


@pytest.mark.parametrize("imputation", ["regression", "matching", "ipw", "aipw"])
def test_order_units_and_a_shift_change_nothing(imputation):
    def convert(table):
        return table.assign(x1=32 - 1.8 * table["x1"], x7=1e9 + 1e6 * table["x7"])

    data = sample()
    changed = convert(data).assign(y=1000 + data["y"]).sample(frac=1, random_state=0)
    first, second = fit(data, imputation=imputation), fit(changed, X[::-1], imputation=imputation)
    pd.testing.assert_frame_equal(first.predict(POINTS), second.predict(convert(POINTS)), rtol=1e-5)
    assert (
        abs(first.predict(POINTS)["estimate"]["off"] - 1.2) < 4 * first.predict(POINTS)["se"]["off"]
    )


@pytest.mark.parametrize(
    "options", [{"variant": "paper"}, {"kernel_order": 4}, {"kernel_order": 6}]
)
def test_local_averages_find_the_index(options):
    result = fit(sample(n=400, noise=0.02), dimension=1, **options)
    assert_allclose(result.basis["index 1"], [1, 1, 1] + [0] * 7, atol=0.3)


def test_the_basis_is_in_the_datas_units_and_ignores_an_irrelevant_first_column():
    data = sample(noise=0.02)
    result = fit(data.assign(x2=100 * data["x2"]), X[::-1])
    basis = result.basis["index 1"]
    assert_allclose((basis / basis["x1"])[["x2", "x3", "x10"]], [0.01, 1, 0], rtol=0.02, atol=5e-3)
    assert result.criterion["chosen"].tolist() == [False, True, False]


def test_labels_and_binary_covariates():
    data = sample(n=400).assign(
        kind=np.tile(["a", "b", "c", "c"], 100), flag=np.arange(400) % 3 == 0
    )
    data["y"] = data["x1"] + data["d"] * (3 * (data["kind"] == "b") + data["flag"]) + data["x9"] / 5
    result = fit(data, ["x1", "kind", "flag"])
    new = pd.DataFrame({"x1": 0, "kind": ["b", "c"], "flag": [True, False]})
    assert_allclose(result.predict(new)["estimate"], [4, 0], atol=0.2)
    with pytest.raises(cn.InputError, match="levels not in the fit: 'z'"):
        result.predict(new.assign(kind="z"))


def test_points_outside_the_data_are_flagged():
    with pytest.warns(cn.InferenceWarning, match="support.*'off'"):
        table = fit(sample()).predict(POINTS.assign(x1=[0, 50]))
    assert table["outside_support"].tolist() == [False, True]


def test_intervals_and_the_band():
    result = fit(sample(), draws=1000)
    normal, quantile = result.predict(POINTS), result.predict(POINTS, interval="quantile")
    assert_allclose(
        quantile[["ci_low", "ci_high"]],
        normal[["ci_low", "ci_high"]],
        atol=0.4 * normal["se"].max(),
    )
    band = result.band()
    assert (band["band_low"] < band["ci_low"]).all() and (band["band_high"] > band["ci_high"]).all()
    with pytest.raises(cn.InputError, match="needs one index"):
        fit(sample(), dimension=0).band()


def test_the_band_warns_of_covariates_with_few_values():
    data = sample().assign(**{name: lambda t, name=name: (2 * t[name]).round() for name in X[:3]})
    with pytest.warns(cn.InferenceWarning, match="in steps"):
        fit(data, X[:3], dimension=1).band()


def test_the_band_covers_the_whole_curve():
    def covers(data):
        result = fit(data, X[:3], dimension=1)
        band, index = result.band(), data[X[:3]] @ result.basis["index 1"]
        truth = np.polyval(np.polyfit(index, data["effect"], 1), band["index_value"])
        return float(np.all((band["band_low"] <= truth) & (truth <= band["band_high"])))

    study = cn.simulate(covers, partial(cn.designs.multi_index, n=250, noise=1), 200)
    assert study.draws["estimate"].mean() >= 0.95 - 2 * np.sqrt(0.05 * 0.95 / 200)


def test_a_constant_effect_under_confounding():
    def estimator(data):
        result = fit(data)
        row = result.predict(POINTS).loc["off"]
        return {
            "effect": cn.Estimate(row["estimate"], (row["ci_low"], row["ci_high"])),
            "flat": float(result.dimension == 0),
        }

    design = partial(cn.designs.multi_index, n=250, model="constant", noise=1)
    table = cn.simulate(estimator, design, FEWEST_RUNS).tidy()
    assert table.loc["flat", "bias"] >= -0.1
    assert_covers(table.loc["effect", "coverage"], FEWEST_RUNS)


def test_too_many_rows_are_refused():
    with pytest.raises(cn.InputError, match="at most 50,000 rows.*random sample"):
        fit(sample(n=50_001))


def test_pennsylvania(cattaneo):
    mothers = cattaneo.query("mrace == 1 and mhisp == 0")
    names = ["nprenatal", "medu", "mage", "fbaby", "alcohol", "prenatal1", "deadkids"]
    result = cn.conditional_effect(
        mothers,
        "bweight",
        "mbsmoke",
        names,
        treated="smoker",
        variant="paper",
        dimension=1,
        draws=50,
    )
    basis = result.basis["index 1"]
    assert result.n == 3754 and abs(result.ate + 275) < 15
    assert basis.abs().idxmax() == "fbaby=Yes" and basis["nprenatal"] * basis["fbaby=Yes"] < 0
