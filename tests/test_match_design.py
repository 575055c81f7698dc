"""Matching as a design: without replacement, inside calipers, and checked."""

import pickle
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from plain import X, targets, tied_sample
from scipy import special, stats
from scipy.optimize import linear_sum_assignment
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LinearRegression, LogisticRegression
from test_matching import distance_table

import causal_notebooks as cn
from causal_notebooks.core.data.study import prepare_study
from causal_notebooks.core.display.balance import balance_of
from causal_notebooks.core.neighbors import nearest, split_arms
from causal_notebooks.matching import textbook
from causal_notebooks.matching.result import signed_rank_tail
from causal_notebooks.matching.solvers import optimal

ROLES = {"nsw": ("re78", "treated"), "births": ("weight", "smoker")}
CALIPER = {"score_caliper": 0.2}


def numbers(result):
    return result.estimate, result.se, result.population_se


def log_odds(data):
    model = LogisticRegression(C=1e12, solver="newton-cholesky", tol=1e-12)
    return model.fit(data[X], data["d"]).decision_function(data[X])


@pytest.mark.parametrize(
    "name, options, estimate, se, counts",
    [
        ("nsw", {"metric": "logit", **CALIPER}, -1.022389245, 0.994532125, [94, 94]),
        ("nsw", {"metric": "logit", "matches": 2, **CALIPER}, -1.562262511, 1.181537508, [94, 125]),
        ("nsw", CALIPER, -1.277470009, 1.010513200, [94, 94]),
        ("nsw", {"algorithm": "optimal"}, -1.103872008, 0.961367780, [144, 144]),
        ("births", {"metric": "logit", **CALIPER}, -243.7966102, 78.18693502, [118, 118]),
        (
            "births",
            {"metric": "logit", "matches": 2, **CALIPER},
            -216.5381356,
            65.03260673,
            [118, 232],
        ),
    ],
)
def test_agrees_with_matchit_and_a_dense_calculation(name, options, estimate, se, counts):
    data = cn.load_dataset(name)
    covariates = list(data.columns.drop(list(ROLES[name])))
    data = data.drop_duplicates(covariates, keep=False)
    result = cn.matching_effect(
        data, *ROLES[name], covariates, replace=False, unmatched="drop", **options
    )
    assert_allclose([result.estimate, result.population_se], [estimate, se], rtol=1e-8)
    assert result.counts().loc["matched"].tolist() == counts
    if "algorithm" in options:
        assert_allclose(result.matches()["distance"].sum(), 273.903966)


def random_rule(seed, levels):
    """A sample, options, and the dense table of distances, infinite for a forbidden match."""
    rng = np.random.default_rng(seed)
    data = tied_sample(seed, n=90, levels=levels, shift=0 if levels else 0.5)
    data = data.assign(cell=rng.integers(2, size=90), age=rng.integers(8, size=90))
    norm = cn.WeightedNorm({"a": 1, "b": 2, "c": 0.5}, rng.choice([1, np.inf]))
    metric = ["mahalanobis", "logit", norm, "propensity"][seed % 4]
    options = {"metric": metric, "matches": int(rng.integers(1, 4)), "unmatched": "drop"}
    options["estimand"] = str(rng.choice(["att", "atc"]))
    index = log_odds(data)
    line = {1: index, 3: special.expit(index)}.get(seed % 4)
    table = (
        distance_table(data[X].to_numpy(), metric) if line is None else abs(line[:, None] - line)
    )
    limits = {
        "exact": ("cell", data["cell"].to_numpy(), 0),
        "within": ({"age": 2}, data["age"].to_numpy(), 2),
        "score_caliper": (0.5, index, 0.5 * index.std(ddof=1)),
    }
    caliper = float(np.quantile(table, 0.3)) + 1e-6
    for name, (value, column, gap) in limits.items():
        if rng.random() < 0.3:
            options[name], table = (
                value,
                np.where(abs(column[:, None] - column) <= gap, table, np.inf),
            )
    if rng.random() < 0.4:
        options["caliper"], table = caliper, np.where(table <= caliper, table, np.inf)
    target = targets(data["d"].to_numpy(), options["estimand"])
    return data, options, np.where(target[:, None] & ~target, table, np.inf), index


@pytest.mark.parametrize("seed", range(40))
def test_greedy_matching_equals_a_plain_loop(seed):
    data, options, table, index = random_rule(seed, levels=0)
    expected = set()
    for _ in range(options["matches"]):
        for unit in np.argsort(index if options["estimand"] == "atc" else -index):
            if np.isfinite(table[unit].min()):
                expected.add((unit, table[unit].argmin()))
                table[:, table[unit].argmin()] = np.inf
    pairs = cn.match(data, "d", X, replace=False, **options).matches()
    assert set(zip(pairs["unit"], pairs["match"])) == expected


@pytest.mark.parametrize("seed, levels", list(product(range(60), [0, 3])))
def test_optimal_matching_equals_a_dense_assignment(seed, levels):
    data, options, table, _ = random_rule(seed, levels)
    copies = [table - (2e4 if copy == 0 else 1e4) for copy in range(options["matches"])]
    gains = np.minimum(np.vstack(copies), 0)
    rows, columns = linear_sum_assignment(gains)
    made = gains[rows, columns] < 0
    pairs = cn.match(data, "d", X, replace=False, algorithm="optimal", **options).matches()
    assert pairs["match"].is_unique and pairs["unit"].value_counts().max() <= options["matches"]
    assert (len(pairs), pairs["unit"].nunique()) == (made.sum(), np.sum(made & (rows < 90)))
    assert_allclose(pairs["distance"], table[pairs["unit"], pairs["match"]], atol=1e-7)
    assert_allclose(pairs["distance"].sum(), table[rows % 90, columns][made].sum(), atol=1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_optimal_matching_on_a_line_with_controls_to_spare(seed):
    rng = np.random.default_rng(seed)
    d = np.arange(300) < rng.integers(20, 140)
    x = (rng.normal(size=300) + d).round(rng.integers(1, 5))
    table = abs(x[d][:, None] - x[~d])
    options = {"metric": "euclidean", "replace": False, "algorithm": "optimal"}
    pairs = cn.match(pd.DataFrame({"d": d, "x": x}), "d", "x", **options).matches()
    assert_allclose(pairs["distance"].sum(), table[linear_sum_assignment(table)].sum())


def test_optimal_matching_stops_rather_than_approximate(monkeypatch):
    monkeypatch.setattr(optimal, "MAX_CANDIDATES", 100)
    with pytest.raises(cn.InputError, match="candidate pairs.*greedy"):
        cn.match(tied_sample(0, 300, 0, shift=2), "d", X, replace=False, algorithm="optimal")


def test_optimal_matching_on_a_line_refuses_too_many_pairs(monkeypatch):
    monkeypatch.setattr("causal_notebooks.matching.solvers.optimal.MAX_MOVES", 100)
    options = {"metric": "logit", "replace": False, "algorithm": "optimal", **CALIPER}
    with pytest.raises(cn.InputError, match="must weigh.*limit is 100.*greedy"):
        cn.match(tied_sample(0, 300, 0, shift=1), "d", X, **options)


@pytest.mark.parametrize("seed, levels", list(product(range(20), [0, 3])))
def test_with_replacement_takes_the_nearest_allowed_and_keeps_ties(seed, levels):
    data, options, table, _ = random_rule(seed, levels)
    radius = np.sort(table, axis=1)[:, [options["matches"] - 1]]
    expected = (table <= radius * (1 + 1e-9) + 1e-9) & np.isfinite(radius)
    pairs = cn.match(data, "d", X, **options).matches()
    assert set(zip(pairs["unit"], pairs["match"])) == set(zip(*np.nonzero(expected)))


@pytest.mark.parametrize("scale", [1, 1e6])
def test_the_search_by_products_is_exact_at_any_scale(scale):
    points = np.random.default_rng(0).normal(size=(4000, 20))
    points[:, 0] = scale * np.sign(points[:, 0])
    pool, queries = split_arms(points, np.arange(4000) < 60, 2)
    edges = nearest(queries, pool, 2)
    table = np.linalg.norm(queries.points[:, None] - pool.points, axis=2)
    assert set(zip(edges.source, edges.dest)) == set(
        zip(*np.nonzero(textbook.nearest(table, True, 2)))
    )


def test_exact_cells_with_many_covariates():
    rng, names = np.random.default_rng(0), cn.designs.names(14)
    data = cn.designs.confounded(rng, 1500, 14).data
    data["cell"] = rng.choice(4, 1500, p=[0.5, 0.4, 0.07, 0.03])
    fit = partial(
        cn.matching_effect, outcome="y", treatment="d", covariates=names, metric="euclidean"
    )
    apart = pd.concat([fit(cell).matches()["match"] for _, cell in data.groupby("cell")])
    assert fit(data, exact="cell").matches()["match"].equals(apart.sort_index())


@pytest.mark.parametrize("algorithm", ["greedy", "optimal"])
@pytest.mark.parametrize("metric", ["mahalanobis", "logit"])
@pytest.mark.parametrize("seed", range(4))
def test_row_order_changes_nothing_under_heavy_ties(seed, metric, algorithm):
    data = tied_sample(seed, n=200, levels=3).assign(y=lambda t: (t["y"] > 3) * 1)
    fit = partial(cn.matching_effect, metric=metric, replace=False, algorithm=algorithm)
    shuffled = data.sample(frac=1, random_state=seed)
    assert_allclose(numbers(fit(data, "y", "d", X)), numbers(fit(shuffled, "y", "d", X)))


def test_with_an_identifier_no_other_column_can_sway_a_tie():
    data = tied_sample(0, n=200).assign(id=[f"p{i}" for i in range(200)]).set_index("id")
    other = data.assign(y=-data["y"], z=1.5, a=7 * data["a"] + 3).sample(frac=1, random_state=0)
    first, second = (cn.match(table, "d", X, replace=False) for table in (data, other))
    assert first.weights.equals(second.weights[data.index]) and not first.notes


def test_the_lottery_does_not_favour_an_outcome():
    def design(rng):
        columns = {"d": np.arange(300) < 60, "x": rng.integers(2, size=300)}
        return pd.DataFrame(columns).assign(y=rng.integers(2, size=300)), 0

    row = cn.simulate(lambda t: cn.matching_effect(t, "y", "d", "x", replace=False), design, 150)
    row = row.tidy().iloc[0]
    assert abs(row["bias"]) < 3 * row["bias_mcse"]


DESIGNS = [
    {},
    {"estimand": "ate", "matches": 2},
    {"replace": False, "matches": 2, "unmatched": "drop", "survey_weights": "w"},
    {
        "replace": False,
        "algorithm": "optimal",
        "cluster": "g",
        "exact": "half",
        "unmatched": "drop",
    },
    {"metric": "logit", "within": {"a": 1}, "unmatched": "drop"},
]


def study(seed=0, n=200):
    data, rng = tied_sample(seed, n, 0, shift=0.3), np.random.default_rng(seed + 1)
    more = {"w": rng.uniform(1, 3, n), "g": np.arange(n) % 40, "half": np.arange(n) % 2}
    return data.assign(**more, ill=(data["y"] > 1) * 1).rename(index="row {}".format)


@pytest.mark.parametrize("options", DESIGNS)
def test_the_two_steps_are_the_one_call_and_the_matched_table_rebuilds_it(options):
    data = study()
    result = cn.matching_effect(data, "y", "d", X, **options)
    matched = pickle.loads(pickle.dumps(cn.match(data.drop(columns="y"), "d", X, **options)))
    assert numbers(matched.effect(data["y"][::-1])) == numbers(result)
    assert "Matched design" in repr(matched) and matched.counts().loc["all"].sum() == 200
    for sets in (True, False):
        table = result.matched_data(sets)
        pd.testing.assert_frame_equal(table[data.columns], data.loc[table.index])
        line = LinearRegression().fit(table[["d"]], table["y"], table["match_weight"])
        assert_allclose(line.coef_, result.estimate)
    totals = result.matched_data().pivot_table("match_weight", "match_set", "d", "sum")
    assert_allclose(totals[0], totals[1])
    for ax in (matched.plot(), matched.plot_overlap(), matched.plot_covariate("w")):
        assert ax.get_xlabel()


def test_the_design_is_safe_from_later_edits():
    data = study()
    matched = cn.match(data, "d", X)
    before = matched.effect("y").estimate
    data.loc[:, "y"] = 0.0
    assert matched.effect("y").estimate == before


@pytest.mark.parametrize("options", DESIGNS[2:])
def test_only_matched_units_need_an_outcome(options):
    data = study()
    matched = cn.match(data, "d", X, **options)
    collected = data["y"][matched.weights != 0]
    assert_allclose(matched.effect(collected).estimate, matched.effect("y").estimate)
    with pytest.raises(cn.InputError, match=f"'{collected.index[0]}'.*are matched"):
        matched.effect(collected[1:])


def test_a_score_from_a_column_or_a_classifier():
    data = study().assign(p=lambda t: special.expit(log_odds(t)))
    fit = partial(cn.matching_effect, outcome="y", treatment="d", covariates=X, metric="logit")
    for score in ("p", LogisticRegression(C=1e12, solver="newton-cholesky", tol=1e-12)):
        assert_allclose(fit(data, score=score).estimate, fit(data).estimate)
    forest = partial(fit, score=RandomForestClassifier(10, min_samples_leaf=20))
    assert_allclose(forest(data).estimate, forest(data[::-1]).estimate)
    assert "had no part" in fit(data, score="p", metric="mahalanobis").summary()


@pytest.mark.parametrize("options", [{}, {"replace": False, **CALIPER, "unmatched": "drop"}])
@pytest.mark.parametrize("coded", [str, lambda region: int(region == "isles")])
def test_a_category_among_controls_alone_changes_no_propensity_att(coded, options):
    data = study().assign(region=lambda t: np.where(t["b"] > 0, "north", "south"))
    more = pd.concat([data, data.query("d == 0").head(9).assign(region="isles")])
    fit = partial(cn.matching_effect, metric="propensity", **options)
    first, second = (
        fit(t.assign(region=t["region"].map(coded)), "y", "d", ["a", "region"])
        for t in (data, more)
    )
    # Stata's population error depends on how the covariates are coded, and a third label recodes.
    same = slice(2 if coded is str else 3)
    assert_allclose(numbers(first)[same], numbers(second)[same])
    assert second.counts().loc["score of 0 or 1", "control"] == 9
    with pytest.warns(cn.InferenceWarning, match="Separation.* 9 of the 209.*'region"):
        cn.match(more, "d", ["a", "region"], metric="propensity", estimand="ate")


def test_adjusting_for_a_column_that_was_not_matched_on(nsw):
    result = cn.matching_effect(
        nsw,
        "re78",
        "treated",
        ["age", "education"],
        metric="standardized",
        bias_adjust=["age", "education", "re75"],
    )
    assert_allclose([result.estimate, result.population_se], [-0.4851734283, 0.9964835439])


def test_the_balance_table_against_scipy():
    data = study()
    result = cn.matching_effect(data, "y", "d", X, replace=False)
    table, rows = result.balance("w", squares=True, products=True), result.matched_data()
    for stage, part in (("before", data), ("after", rows)):
        for name, values in (
            ("w", part["w"]),
            ("a^2", part["a"] ** 2),
            ("a * w", part["a"] * part["w"]),
        ):
            gap = stats.ks_2samp(values[part["d"] == 1], values[part["d"] == 0]).statistic
            assert_allclose(table.loc[name, f"cdf_gap_{stage}"], gap)


def test_balance_keeps_the_sign_of_weights_that_extrapolate():
    data = tied_sample(0, 200, 0, shift=1.5)
    weights = cn.matching_effect(data, "y", "d", X, matches=4, bias_adjust=True).weights
    assert (weights[data["d"] == 0] > 0).any()
    columns = {name: data[name].to_numpy() for name in X}
    table = balance_of(prepare_study(data, "y", "d", X), weights.to_numpy(), columns)
    assert_allclose(table["std_diff_after"], 0, atol=1e-10)
    gaps = [max(abs(weights[data[name] <= cut].sum()) for cut in data[name]) for name in X]
    assert_allclose(table["cdf_gap_after"], gaps)


def test_imbalance_is_named_and_a_good_match_is_quiet():
    data = cn.designs.confounded(np.random.default_rng(0), 3000, 2, selection=0.5).data
    assert not cn.matching_effect(data, "y", "d", ["x1", "x2"]).warnings
    with pytest.warns(cn.InferenceWarning, match=r"Imbalance.*'x1' \(\+.*bias_adjust"):
        cn.match(data.assign(x1=data["x1"] + 2 * data["d"]), "d", ["x1", "x2"])


def test_many_small_gaps_draw_a_warning_of_bias():
    data, names = cn.designs.confounded(np.random.default_rng(0), 4000, 8).data, cn.designs.names(8)
    assert any(
        w.code == "leftover-bias" for w in cn.matching_effect(data, "y", "d", names).warnings
    )
    assert not cn.matching_effect(data, "y", "d", names, bias_adjust=True).warnings


def test_ratios_without_replacement_follow_the_paired_delta_method():
    result = cn.matching_effect(study(), "ill", "d", X, replace=False)
    pairs = result.matched_data().pivot(index="match_set", columns="d", values="ill")
    p, table = pairs.mean(), result.ratio()
    for name, value, slopes in (
        ("risk ratio", p, 1 / p),
        ("odds ratio", p / (1 - p), 1 / (p * (1 - p))),
    ):
        se = (slopes[1] * pairs[1] - slopes[0] * pairs[0]).sem()
        half = stats.t.isf(0.025, len(pairs) - 1) * se
        expected = value[1] / value[0] * np.exp([0, -half, half])
        assert_allclose(table.loc[name, ["estimate", "ci_low", "ci_high"]], expected)
    with pytest.raises(cn.InputError, match="0 and 1"):
        cn.matching_effect(study().assign(y=lambda t: t["y"] - 100), "y", "d", X).ratio()


@pytest.mark.parametrize("outcome", ["y", "rounded", "ill"])
def test_rosenbaums_bounds_by_enumeration(outcome):
    data = study(n=30).assign(rounded=lambda t: t["y"].round())
    result = cn.matching_effect(data, outcome, "d", X, replace=False)
    pairs = result.matched_data().pivot(index="match_set", columns="d", values=outcome)
    gaps = (pairs[1] - pairs[0]).loc[lambda gap: gap != 0].to_numpy()
    ranks, signs = stats.rankdata(abs(gaps)), np.array(list(product([0, 1], repeat=len(gaps))))
    extreme = signs[signs @ ranks >= ranks[gaps > 0].sum()]
    expected = [
        np.where(extreme, p, 1 - p).prod(axis=1).sum() for p in (1 / 2, 1 / 2, 1 / 3, 2 / 3)
    ]
    table = result.hidden_bias([1, 2], "greater")
    assert_allclose(table[["p_low", "p_high"]].to_numpy().ravel(), expected)


def test_many_pairs_give_the_normal_signed_rank_test():
    gaps = np.random.default_rng(0).normal(0.1, size=500)
    assert_allclose(signed_rank_tail(gaps, 0.5), stats.wilcoxon(gaps, alternative="greater").pvalue)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"replace": False, "estimand": "ate"}, "only replacement"),
        ({"replace": False, "matches": 2}, "Too few control units.*needs 160.*are 120"),
        (
            {"replace": False, "score_caliper": 1e-9, "unmatched": "drop"},
            "80 of 80.*score_caliper=",
        ),
        ({"algorithm": "optimal"}, "needs replace=False"),
        ({"within": {"a": -1}}, "0 or more"),
        ({"within": {"aa": 1}}, "Did you mean 'a'"),
        ({"metric": "logit", "score": "w"}, "strictly between 0 and 1"),
        ({"metric": "logit", "score": LinearRegression()}, "classifier"),
        ({"bias_adjust": "y"}, "outcome 'y' is also"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(cn.InputError, match=message):
        cn.matching_effect(study(), "y", "d", X, **options)


def test_bounds_refuse_a_design_that_reuses_units():
    with pytest.raises(cn.InputError, match="replace=False and no clusters"):
        cn.matching_effect(study(), "y", "d", X, cluster="g").hidden_bias()
