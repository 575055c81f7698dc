"""Tables as people really have them, through every method."""

import dataclasses
import pickle
from functools import cache, partial

import numpy as np
import pandas as pd
import polars
import pyarrow
import pytest
from numpy.testing import assert_allclose

import causal_notebooks as cn

METHODS = {
    "matching": partial(cn.matching_effect, estimand="ate"),
    "paired": partial(cn.paired_effect, pair="pair"),
    "honest": partial(cn.honest_effect, metric="mahalanobis", lipschitz=1, estimand="ate"),
    "variance": partial(cn.effect_variance, splits=2, learner="linear"),
    "conditional": cn.conditional_effect,
    "average": partial(cn.average_effect, estimand="ate"),
    "weighting": partial(cn.average_effect, method="ipwra", estimand="ate"),
    "kernel": partial(cn.conditional_effect, variant="kernel", draws=40),
}
every_method = pytest.mark.parametrize("method", METHODS)
NUMBERS = ["estimate", "se", "ci_low", "ci_high"]
X = ["age", "score"]


def table():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"age": rng.integers(18, 60, 120), "score": rng.normal(size=120).round(3)})
    data = data.assign(
        d=np.arange(120) % 2, pair=np.arange(120) // 2, region=rng.choice(["n", "s", "w"], 120)
    )
    return data.assign(
        y=data["age"] / 10 + data["d"] * (1 + 2 * data["score"]) + rng.normal(size=120)
    )


def run(method, data, covariates=X, **options):
    return METHODS[method](data, "y", "d", covariates, **options)


@cache
def reference(method):
    return run(method, table())


def assert_same(result, expected, rtol=1e-6):
    assert_allclose(result.tidy()[NUMBERS], expected.tidy()[NUMBERS], rtol=rtol)


def relabel(control, treated, **options):
    return lambda t: t.assign(d=pd.Series(np.where(t["d"], treated, control), **options))


SAME = {
    "floats": lambda t: t.astype({"d": float}),
    "booleans": lambda t: t.astype({"d": bool}),
    "object booleans": lambda t: t.astype({"d": bool}).astype({"d": object}),
    "nullable": lambda t: t.astype({"d": "boolean", "age": "Int64", "y": "Float64"}),
    "nullable integers": lambda t: t.astype({"d": "Int8", "age": "uint8"}),
    "arrow types": lambda t: t.convert_dtypes(dtype_backend="pyarrow"),
    "yes and no": relabel("No ", " YES"),
    "true and false": relabel("false", "True"),
    "mixed case": lambda t: t.assign(d=["control", "Treated", " CONTROL", "treated "] * 30),
    "treated first": relabel(
        "control", "treated", dtype=pd.CategoricalDtype(["treated", "x", "control"])
    ),
    "control first": relabel(
        "control", "treated", dtype=pd.CategoricalDtype(["control", "treated"])
    ),
    "unused empty column": lambda t: t.assign(unused=np.nan),
    "numbers as text": lambda t: t.astype(str),
    "dates": lambda t: t.assign(age=pd.Timestamp("2020-01-01") + pd.to_timedelta(t["age"], "D")),
    "plain dates": lambda t: t.assign(
        age=(pd.Timestamp("2020-01-01") + pd.to_timedelta(t["age"], "D")).dt.date
    ),
    "wild scales": lambda t: t.assign(age=1e9 + 1e3 * t["age"], score=0.7 + t["score"] / 1e3),
    "polars": polars.from_pandas,
    "arrow": pyarrow.Table.from_pandas,
}


@every_method
@pytest.mark.parametrize("form", SAME)
def test_the_same_table_in_another_form(method, form):
    result = run(method, SAME[form](table()))
    rtol = 1e-3 if (method, form) == ("kernel", "wild scales") else 1e-6
    assert_same(result, reference(method), rtol)


@every_method
def test_the_summary_names_the_treated_level(method):
    assert "d = YES" in run(method, SAME["yes and no"](table())).summary()


@every_method
@pytest.mark.parametrize("levels", [(2, 3), ("B", "A")])
def test_unclear_levels_need_treated(method, levels):
    data = relabel(*levels)(table())
    with pytest.raises(cn.InputError, match="treated="):
        run(method, data)
    assert_same(run(method, data, treated=levels[1]), reference(method))


@every_method
def test_swapping_the_arms_flips_the_average_effect_alone(method):
    before, after = (
        r.tidy().set_index("quantity") for r in (reference(method), run(method, table(), treated=0))
    )
    flipped = before.loc[["ate"], ["estimate", "se", "ci_high", "ci_low"]] * [-1, 1, -1, -1]
    assert_allclose(after.loc[["ate"], NUMBERS], flipped, rtol=1e-5)
    if method == "variance":
        assert_allclose(after.loc[["vcate"], NUMBERS], before.loc[["vcate"], NUMBERS])


@pytest.mark.parametrize("outcomes", [[0, 10], [10, 0]])
def test_tied_controls_share_the_match(outcomes):
    data = pd.DataFrame(
        {"x": [19, 19, 19, 40, 40], "d": [1, 0, 0, 1, 0], "y": [7, *outcomes, 1, 1]}
    )
    for result in (
        cn.matching_effect(data, "y", "d", "x", neighbors=1),
        cn.honest_matching(
            data, "y", "d", "x", neighbors=1, metric="euclidean", lipschitz=1, matches=1
        ),
        cn.honest_effect(data, "y", "d", "x", neighbors=1, metric="euclidean", lipschitz=100),
    ):
        assert_allclose(-2 * result.weights[1:3] @ data["y"][1:3], 5, rtol=1e-4)


@every_method
@pytest.mark.parametrize(
    "index",
    [
        np.arange(120)[::-1],
        np.arange(120) % 7,
        [f"u{i}" for i in range(120)],
        pd.MultiIndex.from_product([range(30), list("abcd")]),
    ],
    ids=["shuffled", "duplicated", "strings", "levels"],
)
def test_any_index_works_and_output_joins_back(method, index):
    data = table().sample(frac=1, random_state=0).set_axis(index)
    result = run(method, data)
    assert_same(result, reference(method))
    if hasattr(result, "weights"):
        assert result.weights.index.equals(data.index)
        assert_allclose(result.weights @ data["y"], result.estimate)
    if method == "matching":
        assert result.matches().index.isin(data.index).all()
    if isinstance(result, cn.ConditionalResult):
        assert result.predict(data).index.equals(data.index) and result.unit_effects.index.equals(
            data.index
        )


@every_method
@pytest.mark.parametrize("column", ["y", "d", "age"])
def test_missing_values(method, column):
    data = table()
    data[column] = data[column].mask(data["pair"] == 3)
    with pytest.raises(
        cn.InputError, match=rf"'{column}' has 2 missing \(row 6, 7\).*missing='drop'"
    ):
        run(method, data)
    result = run(method, data, missing="drop")
    assert "Dropped 2 of 120 rows" in result.summary()
    assert_same(result, run(method, data.dropna()))


@every_method
def test_labels_become_indicators_whatever_their_order(method):
    data, names = table(), [*X, "region"]
    dummies = pd.get_dummies(data, columns=["region"])
    expected = run(method, dummies, [*X, "region_n", "region_s", "region_w"])
    assert_same(run(method, data, names), expected)
    stata = pd.CategoricalDtype(["w", "unused", "n", "s"], ordered=True)
    assert_same(run(method, data.astype({"region": stata}), names), expected)
    assert_same(run(method, data.replace({"region": {"n": "z"}}), names), expected)


@every_method
@pytest.mark.parametrize(
    "extra",
    [lambda t: 0.1, lambda t: t["age"], lambda t: t["age"] + t["score"]],
    ids=["constant", "copy", "sum"],
)
def test_a_redundant_column_changes_nothing(method, extra, request):
    result = run(method, table().assign(extra=extra), [*X, "extra"])
    if request.node.name.endswith(("[sum-conditional]", "[sum-average]")):
        # A curve in a sum is an interaction, so to this method the column is not redundant.
        assert abs(result.estimate - reference(method).estimate) < result.se / 10
        return
    # The kernel method's optimiser starts from a rotated copy of the same point.
    assert_same(result, reference(method), 1e-3 if method == "kernel" else 1e-6)
    if method == "matching":
        assert np.isfinite(result.balance()).all(axis=None)


@pytest.mark.parametrize("method", ["matching", "paired", "honest"])
def test_all_of_a_factors_indicators_equal_all_but_one(method):
    data = pd.get_dummies(table(), columns=["region"])
    names = [*X, "region_n", "region_s"]
    assert_same(run(method, data, [*names, "region_w"]), run(method, data, names))


@every_method
def test_a_category_seen_only_among_the_treated(method):
    data = table()
    data.loc[[1], "region"] = "island"
    few = run(method, data, [*X, "region"])
    assert "island" in few.summary() and "no-overlap" not in [w.code for w in few.warnings]
    data.loc[1:40:2, "region"] = "island"
    with pytest.warns(cn.InferenceWarning, match="'region.*island.*no-overlap"):
        run(method, data, [*X, "region"])


def test_mistyped_labels_are_merged_or_pointed_out():
    data, names = table().replace({"region": {"s": "süd"}}), [*X, "region"]
    expected, row = run("matching", data, names), data.index[data["region"] == "süd"][0]
    data.loc[row, "region"] = "su\u0308d\u00a0"
    assert_same(run("matching", data, names), expected)
    data.loc[row, "region"] = "Süd."
    with pytest.warns(cn.InferenceWarning, match="'Süd.', 'süd', which are kept apart"):
        run("matching", data, names)


def test_three_controls_allow_three_matches_but_not_three_neighbours():
    data = table().query("d == 1 or pair < 3")
    gap = data.groupby("d")["y"].mean().diff()[1]
    honest = partial(cn.honest_matching, metric="euclidean", lipschitz=1)
    for function in (cn.matching_effect, honest):
        assert_allclose(function(data, "y", "d", X, matches=3).estimate, gap)
        with pytest.raises(cn.InputError, match="control arm has 3, and at least 4 are needed"):
            function(data, "y", "d", X, neighbors=3)


@every_method
def test_one_covariate_as_a_bare_string(method):
    assert_same(run(method, table(), "score"), run(method, table(), ["score"]))


BAD = {
    "outcome as covariate": (lambda t: t, [*X, "y"], "outcome 'y' is also a covariate"),
    "treatment as covariate": (lambda t: t, [*X, "d"], "treatment 'd' is also a covariate"),
    "misspelt": (lambda t: t, ["Agee"], "Did you mean 'age'"),
    "no covariates": (lambda t: t, [], "at least one covariate"),
    "identifier": (lambda t: t.assign(id=[f"p{i}" for i in t.index]), ["id"], "'id'.*identifier"),
    "infinite": (
        lambda t: t.assign(y=t["y"].mask(t.index == 4, np.inf)),
        X,
        "'y' is infinite in row 4",
    ),
    "stray word": (lambda t: t.assign(age=["old", *t["age"][1:]]), X, "'old', in row 0"),
    "text outcome": (lambda t: t.assign(y=t["region"]), X, "'y' must be numeric"),
    "one level": (lambda t: t.assign(d=1), X, "two levels but has 1"),
    "three levels": (lambda t: t.assign(d=t.index % 3), X, "two levels but has 3"),
    "too few": (lambda t: t.head(2), X, "Too few"),
    "empty": (lambda t: t.head(0), X, "no complete rows"),
    "repeated name": (
        lambda t: t.rename(columns={"score": "age"}),
        ["age"],
        "2 columns are named 'age'",
    ),
    "not a table": (lambda t: t.to_numpy(), X, "must be a pandas, polars or Arrow table"),
}


@every_method
@pytest.mark.parametrize("fault", BAD)
def test_bad_input_names_its_cause(method, fault):
    if method in ("paired", "average", "weighting") and fault == "no covariates":
        fault = "misspelt"  # An experiment needs none.
    damage, covariates, message = BAD[fault]
    with pytest.raises(cn.InputError, match=message):
        run(method, damage(table()), covariates)


@every_method
def test_the_callers_table_is_untouched(method):
    data = SAME["yes and no"](table())
    run(method, data, [*X, "region"])
    pd.testing.assert_frame_equal(data, SAME["yes and no"](table()))


@every_method
def test_results_are_frozen_picklable_and_alike(method):
    result = reference(method)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.n = 0
    assert repr(pickle.loads(pickle.dumps(result))) == result.summary()
    assert result.tidy().columns.equals(reference("matching").tidy().columns)
    ax = result.plot()
    assert result.plot(ax) is ax and ax.get_xlabel() and result.citation
