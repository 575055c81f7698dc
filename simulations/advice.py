"""For each code of warning: a clean study, one with the fault, and that one after the advice.

Run: python simulations/advice.py. It writes results/studies/advice.csv, with how often the code
is raised at each stage and the mean loss. The loss is the interval score, unless a case says
otherwise: an interval's length, plus 40 times the distance by which it misses the truth.
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any
from zlib import crc32

import numpy as np
import pandas as pd
from grid import RESULTS
from scipy.special import expit
from sklearn.compose import make_column_transformer
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import Lasso, LinearRegression, LogisticRegression
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline

import causal_notebooks as cn
from causal_notebooks.core.parallel import parallel_map

RUNS = 50
STAGES = CLEAN, FAULTY, MENDED = "clean", "faulty", "mended"
Random = np.random.Generator
CASES: dict[str, Callable[[Random, str], float]] = {}
quietly = partial(warnings.catch_warnings, action="ignore", category=cn.InferenceWarning)


def case(function: Callable[[Random, str], float]) -> Callable[[Random, str], float]:
    CASES[function.__name__.replace("_", "-")] = function
    return function


def score(interval: Any, truth: Any = 1.0) -> float:
    "The interval score of a pair of ends, or the mean score of a table's rows."
    if isinstance(interval, pd.DataFrame):
        interval = interval["ci_low"].to_numpy(), interval["ci_high"].to_numpy()
    low, high = interval
    return float(np.mean(high - low + 40 * np.maximum(np.maximum(low - truth, truth - high), 0)))


def people(rng: Random, n: int = 800, selection: float = 0.7) -> pd.DataFrame:
    "`a` drives the treatment, `a` and `b` drive the outcome, and the effect is 1."
    a, b, noise = rng.normal(size=(3, n))
    d = 1 * (rng.logistic(size=n) < selection * a)
    return pd.DataFrame({"a": a, "b": b, "d": d, "y": a + b + d + noise})


def fit(data: pd.DataFrame, covariates: Any = ("a", "b"), **options: Any) -> Any:
    return cn.average_effect(data, "y", "d", covariates, **{"method": "regression"} | options)


def variance(data: pd.DataFrame, covariates: Any = ("a", "b"), **options: Any) -> Any:
    options = {"learner": "linear", "splits": 2} | options
    return cn.effect_variance(data, "y", "d", covariates, **options)


def honest(data: pd.DataFrame, **options: Any) -> Any:
    return cn.honest_effect(data, "y", "d", ["a", "b"], **{"lipschitz": 1} | options)


def u_shaped(rng: Random, curved: bool) -> pd.DataFrame:
    "A trial whose effect has a variance of 2, along `a` or along its square."
    data = people(rng, 1200, selection=0).assign(square=lambda t: t["a"] ** 2)
    return data.assign(y=data["y"] + data["d"] * (data["square"] if curved else 2**0.5 * data["a"]))


@case
def missing_code(rng: Random, stage: str) -> float:
    data = people(rng)
    data.loc[:40, "a"] = {CLEAN: data["a"], FAULTY: -999, MENDED: np.nan}[stage]
    return score(fit(data, missing="drop").ci)


@case
def suspect_labels(rng: Random, stage: str) -> float:
    data = people(rng).assign(town=rng.choice(["york", "leeds"], 800))
    other_clerk = (rng.random(800) < 0.97) == data["d"]
    data["town"] = data["town"].mask(other_clerk & (stage == FAULTY), data["town"].str.title())
    return score(fit(data, ["a", "b", "town"]).ci)


@case
def too_many_covariates(rng: Random, stage: str) -> float:
    data = people(rng, 3000 if stage == CLEAN else 140)
    idle = pd.DataFrame(rng.normal(size=(len(data), 0 if stage == MENDED else 45)))
    return score(fit(data.join(idle), ["a", "b", *idle]).ci)


@case
def repeated_rows(rng: Random, stage: str) -> float:
    data = people(rng, 200).reset_index(names="person")
    data = data if stage == CLEAN else pd.concat([data] * 50, ignore_index=True)
    return score(fit(data, cluster="person" if stage == MENDED else None).ci)


@case
def unrecorded_confounder(rng: Random, stage: str) -> float:
    data = people(rng, 2000)
    data.loc[:800, "b" if stage == CLEAN else "a"] = np.nan
    return score(fit(data, missing="drop" if stage == MENDED else "indicator").ci)


@case
def few_events(rng: Random, stage: str) -> float:
    data = people(rng, 300 if stage == FAULTY else 6000)
    return score(fit(data.assign(y=rng.random(len(data)) < 0.02)).ci, 0)


@case
def long_tail(rng: Random, stage: str) -> float:
    data = people(rng, 400).assign(d=np.arange(400) < 40, y=rng.normal(size=400))
    if stage != CLEAN:
        data["y"] = np.exp(2 * data["y"]).clip(upper=3 if stage == MENDED else None)
    return score(fit(data, ()).ci, 0)


@case
def zero_error(rng: Random, stage: str) -> float:
    data = people(rng)
    return score(fit(data.assign(y=data["a"] + data["b"]) if stage == FAULTY else data).ci)


@case
def impossible_risk(rng: Random, stage: str) -> float:
    a = rng.choice(3, 8000, p=[0.7, 0.15, 0.15])
    risks = np.array([0.2, 0.4, 0.6] if stage == CLEAN else [0.02, 0.02, 0.95])
    d = rng.random(8000) < np.array([0.02, 0.7, 0.7])[a]
    data = pd.DataFrame({"a": a, "square": a**2, "d": d, "y": rng.random(8000) < risks[a]})
    method = "ipw" if stage == MENDED else "regression"
    columns = ["a", "square"] if stage == MENDED else None
    return score(fit(data, "a", estimand="ate", method=method, propensity_covariates=columns).ci, 0)


def sites(rng: Random, stage: str, size: int) -> pd.DataFrame:
    "The effects at two large sites, and at a third with `size` units unless it has been merged."
    data = people(rng).assign(site=["north", "south"] * 400)
    if stage != MENDED:
        rows = data.groupby("d").head(100 if stage == CLEAN else size // 2).index
        data.loc[rows, "site"] = "west"
    with quietly():
        result = fit(data)
    return result.group_effects("site")


@case
def few_units(rng: Random, stage: str) -> float:
    return score(sites(rng, stage, 8).query("not site.str.contains(' - ')"))


@case
def omitted_rows(rng: Random, stage: str) -> float:
    "The loss is the number of sites with no row."
    rows = sites(rng, stage, 2).index
    return len({"north", "south", "north" if stage == MENDED else "west"} - set(rows))


@case
def few_clusters(rng: Random, stage: str) -> float:
    count = 8 if stage == FAULTY else 80
    school = np.arange(20 * count) // 20
    data = people(rng, len(school), 0).assign(school=school, d=school % 2)
    data["y"] = data["d"] + rng.normal(size=count)[school] + rng.normal(size=len(school))
    return score(fit(data, (), cluster="school").ci)


@case
def heavy_weights(rng: Random, stage: str) -> float:
    data = people(rng).assign(w=rng.uniform(1, 2, 800))
    data.loc[:3, "w"] = {CLEAN: 2, FAULTY: 300, MENDED: 5}[stage]
    return score(fit(data, survey_weights="w").ci)


@case
def no_overlap(rng: Random, stage: str) -> float:
    data = people(rng).assign(region=rng.choice(["north", "south"], 800))
    island = (data.index < 100) & ((data["d"] == 1) | (stage == CLEAN))
    data.loc[island, "region"] = "island"
    data["y"] += 5 * island
    return score(fit(data[~island] if stage == MENDED else data, ["a", "b", "region"]).ci)


@case
def poor_overlap(rng: Random, stage: str) -> float:
    data = people(rng, selection=0.7 if stage == CLEAN else 3)
    return score(fit(data, method="ipw", estimand="ato" if stage == MENDED else "ate").ci)


@case
def imbalance(rng: Random, stage: str) -> float:
    data = people(rng, 1000, selection=0 if stage == CLEAN else 0.8)
    data = data.drop(data.query("d == 1").index[400:])
    if stage == MENDED:
        result = cn.matching_effect(data, "y", "d", ["a", "b"], replace=False, bias_adjust=True)
        return score(result.ci)
    matched = cn.match(data, "d", ["a", "b"], replace=False)
    with quietly():
        return score(matched.effect("y").ci)


@case
def leftover_bias(rng: Random, stage: str) -> float:
    data = people(rng)
    if stage != CLEAN:
        data["d"] = 1 * (rng.logistic(size=800) < 0.7 * data["a"] ** 2 - 1)
        data["y"] = data["a"] ** 2 + data["d"] + rng.normal(size=800)
    return score(fit(data, method="doubly_robust" if stage == MENDED else "regression").ci)


@case
def missed_pattern(rng: Random, stage: str) -> float:
    data = people(rng, 1500).assign(wave=lambda t: np.sin(3 * t["a"] * t["b"]))
    if stage != CLEAN:
        data["d"] = 1 * (rng.logistic(size=1500) < data["wave"])
        data["y"] = 3 * data["wave"] + data["d"] + rng.normal(size=1500)
    covariates = ["a", "b", "wave"] if stage == MENDED else ["a", "b"]
    return score(fit(data, covariates, method="doubly_robust").ci)


@case
def informative_weights(rng: Random, stage: str) -> float:
    data = people(rng, 2000, 0).assign(north=rng.random(2000) < 0.5)
    data["y"] += 2 * data["north"] * (stage != CLEAN)
    exact = "north" if stage == MENDED else ()
    data["w"] = 1 + 3 * data["north"]
    return score(cn.matching_effect(data, "y", "d", "a", survey_weights="w", exact=exact).ci)


@case
def refuted_propensity(rng: Random, stage: str) -> float:
    data = people(rng, selection=0 if stage == CLEAN else 0.7)
    propensity = LogisticRegression() if stage == MENDED else 0.5
    return score(fit(data, method="ipw", propensity=propensity).ci)


@case
def not_randomized(rng: Random, stage: str) -> float:
    data = people(rng, selection=0)
    data["d"] = (
        data["d"] if stage == CLEAN else 1 * (rng.logistic(size=800) < 0.7 * data["a"] ** 2 - 1)
    )
    data["y"] = data["d"] + 2 * data["a"] ** 2 + rng.normal(size=800)
    if stage == MENDED:
        return score(cn.conditional_effect(data, "y", "d", ["a", "b"]).ci)
    return score(variance(data).ate_ci)


@case
def ignored_covariate(rng: Random, stage: str) -> float:
    def selecting(model: Any) -> Any:
        columns = ["b"] if stage == FAULTY else ["a", "b"]
        return make_pipeline(make_column_transformer(("passthrough", columns)), model)

    models = {"learner": selecting(LinearRegression())}
    models["propensity"] = selecting(LogisticRegression())
    return score(fit(people(rng), method="doubly_robust", **models).ci)


@case
def split_groups(rng: Random, stage: str) -> float:
    "The loss is the estimated variance of an effect that is constant."
    pair = np.arange(800) // 2
    data = people(rng).assign(pair=pair, d=np.arange(800) % 2, y=rng.normal(size=800))
    if stage != CLEAN:
        data[["a", "b"]] = rng.normal(size=(400, 2))[pair]
        data["y"] += 3 * rng.normal(size=400)[pair]
    strata = "pair" if stage == MENDED else None
    return variance(data, learner=KNeighborsRegressor(2), strata=strata).estimate


@case
def missed_variation(rng: Random, stage: str) -> float:
    covariates = ["a", "b", "square"] if stage == MENDED else ["a", "b"]
    return score(variance(u_shaped(rng, stage != CLEAN), covariates).ci, 2)


@case
def no_variation_found(rng: Random, stage: str) -> float:

    learner = Lasso(alpha=5) if stage == FAULTY else "linear"
    return score(variance(u_shaped(rng, False), learner=learner).ci, 2)


@case
def weak_signal(rng: Random, stage: str) -> float:
    "The interval is for the gap between the top and the bottom group, which is 0."
    data = people(rng, 500)
    data["y"] += data["d"] * data["a"] * (stage == CLEAN)
    with quietly() if stage == MENDED else warnings.catch_warnings():
        result = cn.conditional_effect(data, "y", "d", ["a", "b"], dimension=1)
    if stage == MENDED:
        return score(result.group_effects().iloc[-1:], 0)
    gap = np.diff(result.predict(data)["estimate"].quantile([0.1, 0.9]))[0]
    return score((gap, gap), 0)


@case
def effect_jumps(rng: Random, stage: str) -> float:
    data = people(rng, 2000, 0).assign(side=lambda t: t["a"] > 0)
    data["y"] += data["d"] * (data["a"] if stage == CLEAN else 6 * data["side"])
    with quietly():
        result = cn.conditional_effect(data, "y", "d", ["a", "b"], dimension=1)
    if stage == MENDED:
        return score(result.group_effects("side").iloc[:2], np.array([1, 7]))
    band = result.band()
    return score(
        band, 1 + (band["index_value"] if stage == CLEAN else 6 * (band["index_value"] > 0))
    )


@case
def outside_support(rng: Random, stage: str) -> float:
    data = people(rng, 600)
    data["y"] += 2 * data["d"] * np.tanh(data["a"])
    new = pd.DataFrame({"a": [-1, 0, 1, 30] if stage == FAULTY else [-1, 0, 1], "b": 0})
    with quietly():
        result = cn.conditional_effect(data, "y", "d", ["a", "b"])
    return score(result.predict(new), 1 + 2 * np.tanh(new["a"]))


@case
def refuted_constant(rng: Random, stage: str) -> float:
    lipschitz = 0.005 if stage == FAULTY else 1.5
    return score(honest(people(rng, 300, 1.5), metric="euclidean", lipschitz=lipschitz).ci)


@case
def doubtful_norm(rng: Random, stage: str) -> float:
    data = people(rng, 300, 1.5).assign(kilo=lambda t: t["y"] / 1000)
    norm = cn.suggest_norm(data, "kilo" if stage == FAULTY else "y", "d", ["a", "b"])
    return score(honest(data, metric=norm).ci)


@case
def outcome_weights(rng: Random, stage: str) -> float:
    data = people(rng, 400)
    bound = {"metric": cn.WeightedNorm({"a": 2, "b": 2}), "lipschitz": 1, "additive": True}
    if stage == MENDED:
        return score(honest(data, **bound).ci)
    with quietly():
        weights = fit(data, method="doubly_robust" if stage == FAULTY else "ipw").weights
    return score(cn.honest_interval(data, "y", "d", ["a", "b"], weights=weights, **bound).ci)


@case
def uninformative(rng: Random, stage: str) -> float:
    more = pd.DataFrame(rng.normal(size=(400, 0 if stage == CLEAN else 10)))
    data = people(rng, 400).join(more)
    columns = data, "y", "d", ["a", "b", *more]
    norm = cn.WeightedNorm(dict.fromkeys(columns[3], 1.2))
    return score(cn.honest_effect(*columns, metric=norm, lipschitz=1, additive=stage == MENDED).ci)


@case
def failed_replications(rng: Random, stage: str) -> float:
    "The loss is the share of replications that are counted as misses."

    def design(own: Random) -> tuple[pd.DataFrame, float]:
        data = people(own, 200)
        data.loc[0, "y"] = np.nan if own.random() < 0.6 * (stage != CLEAN) else 0
        return data, 1.0

    estimator = partial(fit, missing="drop" if stage == MENDED else "raise")
    study = cn.simulate(estimator, design, 12, seed=int(rng.integers(1000)), n_jobs=1)
    return 1 - study.tidy()["coverage"].iloc[0]


@case
def units_dropped(rng: Random, stage: str) -> float:
    data = people(rng, 2000)
    data["y"] += data["d"] * (data["a"] ** 2 - 1)
    data["square"] = data["a"] ** 2
    trim = {CLEAN: 0.001, FAULTY: 0.3, MENDED: None}[stage]
    options = {"estimand": "ate", "trim": trim, "propensity_covariates": "a" if trim else None}
    return score(fit(data, ["a", "b", "square"], **options).population_ci)


@case
def tied_groups(rng: Random, stage: str) -> float:
    "The loss is the number of groups that were asked for and not given."
    data = people(rng).assign(income=lambda t: t["b"].clip(None if stage == CLEAN else 0.3))
    wanted = 2 if stage == MENDED else 5
    return wanted + 1 - len(fit(data).group_effects("income", wanted))


@case
def constant_covariate(rng: Random, stage: str) -> float:
    "A constant does no harm to the estimate, so the loss is the number of idle rows of balance."
    data = people(rng).assign(year=rng.normal(size=800) if stage == CLEAN else 2024)
    balance = fit(data, ["a", "b"] if stage == MENDED else ["a", "b", "year"]).balance()
    return np.sum(balance["std_diff_before"] == 0)


@case
def unused_option(rng: Random, stage: str) -> float:
    data = people(rng).assign(p=lambda t: expit(0.7 * t["a"]))
    metric = "mahalanobis" if stage == FAULTY else "logit"
    return score(cn.matching_effect(data, "y", "d", "b", score="p", metric=metric).ci)


@case
def overfit_score(rng: Random, stage: str) -> float:
    forest = RandomForestClassifier(20, min_samples_leaf=1 if stage == FAULTY else 40)
    model = LogisticRegression() if stage == CLEAN else forest
    data = people(rng, 1000, 1).assign(y=lambda t: t["y"] + t["a"] - t["b"])
    return score(cn.matching_effect(data, "y", "d", ["a", "b"], metric="logit", score=model).ci)


@case
def score_taken_as_known(rng: Random, stage: str) -> float:
    data = people(rng, 1000).assign(north=rng.random(1000) < 0.5)
    data["y"] += 2 * data["b"]
    exact = ["north"] if stage == FAULTY else []
    options = {"metric": "logit", "estimand": "ate", "exact": exact}
    return score(cn.matching_effect(data, "y", "d", ["a", "b", "north"], **options).ci)


@case
def slow_match(rng: Random, stage: str) -> float:
    "The loss is 1 if the call had to be stopped, and 0 if it gave its matches."
    n = 400 if stage == CLEAN else 60_000
    data = pd.DataFrame(rng.normal(size=(n, 4)))
    data["d"] = rng.random(n) < expit(2 * data[0] - 0.5)
    algorithm = "greedy" if stage == MENDED else "optimal"
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("error", ".*slow-match")
            cn.match(data, "d", list(range(4)), replace=False, algorithm=algorithm)
    except cn.InferenceWarning as warning:
        warnings.warn(warning, stacklevel=1)
        return 1
    return 0


@case
def identifier(rng: Random, stage: str) -> float:
    firm = np.arange(800) // 20
    level = rng.normal(size=40)[firm] * (stage != CLEAN)
    data = people(rng).assign(firm=firm, d=1 * (rng.logistic(size=800) < 1.5 * level))
    data["y"] = data["a"] + 2 * level + data["d"] + rng.normal(size=800)
    if stage == MENDED:
        return score(fit(data, fixed_effects="firm").ci)
    return score(fit(data, ["a", "firm"]).ci)


@case
def stand_in(rng: Random, stage: str) -> float:
    "The loss is how far the benchmark's bias falls short of the one that counts both columns."
    data = people(rng).assign(age=lambda t: 50 + 10 * t["a"], b=lambda t: 3 * t["b"])
    data["square"] = rng.normal(size=800) if stage == CLEAN else data["age"] ** 2
    result = fit(data, ["age", "square", "b"], method="least_squares")
    both, given = (
        result.confounding(like=like, times=0.5)["max_bias"].item()
        for like in (["age", "square"], ["age", "square"] if stage == MENDED else "age")
    )
    return abs(both - given)


@case
def attrition(rng: Random, stage: str) -> float:
    data = people(rng, 2000, 0)
    pull = 0 if stage == CLEAN else (1 + 1.5 * data["b"]) * data["d"]
    data["y"] = data["y"].mask(rng.logistic(size=2000) < pull - 1)
    outcome = cn.Incomplete("y") if stage == MENDED else "y"
    covariates = ["a", "b"] if stage == MENDED else "a"
    return score(
        cn.average_effect(data, outcome, "d", covariates, method="aipw", missing="drop").ci
    )


def followed(rng: Random, n: int, pull: float) -> pd.DataFrame:
    "The treatment does nothing. `b` speeds the event and, by `pull`, the loss of the treated."
    data = people(rng, n, 0)
    true = rng.exponential(np.exp(-data["b"]))
    leaves = rng.exponential(np.exp(-pull * data["b"] * data["d"]))
    return data.assign(time=np.minimum(true, leaves), died=true <= leaves)


@case
def thin_follow_up(rng: Random, stage: str) -> float:
    data = followed(rng, 2000, 0)
    outcome = cn.Survival("time", "died", 3 if stage == FAULTY else 1)
    return score(cn.average_effect(data, outcome, "d").ci, 0)


@case
def informative_loss(rng: Random, stage: str) -> float:
    data = followed(rng, 3000, 0 if stage == CLEAN else 0.8)
    method = "ipwra" if stage == MENDED else "ipw"
    outcome = cn.Survival("time", "died", 0.7)
    return score(cn.average_effect(data, outcome, "d", ["a", "b"], method=method).ci, 0)


def one_run(code: str, stage: str, number: int) -> tuple[bool, float]:
    "Whether the code was raised, and the loss. The stages of one run share their draws."
    with warnings.catch_warnings(record=True, action="always") as raised:
        loss = CASES[code](np.random.default_rng([crc32(code.encode()), number]), stage)
    return any(getattr(each.message, "code", "") == code for each in raised), loss


def measure(code: str, runs: int = RUNS, stages: Any = STAGES) -> dict[str, Any]:
    runs = runs // 10 if code == "slow-match" else runs  # Its studies are large, and all alike.
    row: dict[str, Any] = {"code": code, "runs": runs}
    for stage in stages:
        fired, loss = np.mean([one_run(code, stage, number) for number in range(runs)], axis=0)
        row |= {f"{stage}_fired": fired, f"{stage}_loss": loss}
    return row


if __name__ == "__main__":
    table = pd.DataFrame(parallel_map(measure, list(CASES), -1, False)).drop(columns="clean_loss")
    print(table.round(3).to_string())
    (RESULTS / "studies").mkdir(exist_ok=True)
    table.to_csv(RESULTS / "studies" / "advice.csv", index=False, float_format="%.4g")
