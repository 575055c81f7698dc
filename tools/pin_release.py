"""Record what a release offers, so that the tests can hold every later one to it.

Run it with the release's own package on the path:

    python tools/pin_release.py tests/releases/VERSION
"""

import gzip
import importlib
import inspect
import json
import pickle
import pkgutil
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression, Ridge

import causal_notebooks as cn
from causal_notebooks.app import cli

NAMES = ["a", "b", "group"]
# What each stored result is asked, as expressions in the result `r` and the table `data`.
QUESTIONS = {
    "Result": ["r.tidy()", "r.notes", "r.warnings", "r.n", "r.n_treated"],
    "LinearResult": ["r.weights", "r.lindeberg", "r.ci", "r.population_ci"],
    "MatchingResult": ["r.balance()", "r.matches()", "r.effective_sizes", "list(r.unmatched)"],
    "AverageResult": ["r.means", "r.balance()", "r.confounding(0.1, 0.1)", "r.p_value"],
    "PairedResult": ["r.pairs", "r.neighbors"],
    "HonestResult": ["r.sensitivity([0.5, 2])", "r.population_bounds", "r.max_bias"],
    "VarianceResult": ["r.folds", "r.sd_ci", "r.ate_ci", "r.targeting_bound_given_ate"],
    "ConditionalResult": ["r.predict(data.head(5))", "r.band(5)", "r.basis", "r.unit_effects"],
    "MatchedDesign": ["r.balance()", "r.counts()", "r.matched_data()", "r.effect('y').estimate"],
    "TargetingRule": ["r.predict(data.head(5))"],
    "SuggestedNorm": ["list(r.weights.values())", "r.assumption"],
    "ResultTable": ["r[['estimate', 'ci_low', 'ci_high']]"],
}
WHO_GAINS = ["r.calibration()", "r.group_effects(2)", "r.profile(groups=2)", "r.ranking([0.5])"]
WHO_GAINS += ["r.targeting(1)", "r.targeting(1, return_rule=True)[1].predict(data.head(5))"]
GROUPS = ["r.group_effects(2)", "r.group_effects(2, by='effect')", "r.p_value"]
# Questions that only some results of a class can answer.
FURTHER = {
    "matching_pairs": ["r.hidden_bias()", "r.matched_data()"],
    "matching_binary": ["r.ratio()"],
    "average": ["r.group_effects('group')", "r.confounding(like='group')"],
    "average_arms": ["r.group_effects('group')", "r.propensity", "r.effective_sizes"],
    "average_binary": ["r.ratio()", "r.robustness_value()"],
    "average_ipwra": ["r.group_effects('group')"],
    "average_least_squares": ["r.confounding(like='group')", "r.group_effects('group')"],
    "average_strata": ["r.group_effects('group')"],
    "honest_additive": ["r.bias_by_covariate()", "r.robustness_value()"],
    "honest_binary": ["r.ratio()", "r.p_value", "r.balance()"],
    "paired_binary": ["r.ratio()", "r.p_value", "r.balance()"],
    "matching_flexible": ["r.robustness_value()"],
    "honest_suggested": ["r.smallest_lipschitz()", "r.breakdown()"],
    "variance_classifier": ["r.group_effects(by='group')", "r.targeting('survey', budget=0.5)"],
    "conditional_arms": ["r.group_effects(by='group')", "r.robustness_value()", "r.ci"],
    **dict.fromkeys(["variance", "variance_pairs", "variance_learner"], WHO_GAINS),
    **dict.fromkeys(["conditional_default", "conditional_clusters", "conditional_learner"], GROUPS),
}


def parameters(function: Any) -> list[list[str]] | None:
    "Each parameter's name, kind and default. A default that is not plain data is only noted."
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None

    def default(value: Any) -> str:
        plain = isinstance(value, str | float | int | tuple | None)
        return "required" if value is inspect.Parameter.empty else repr(value) if plain else "set"

    return [[each.name, each.kind.name, default(each.default)] for each in found]


def members(kind: type) -> dict[str, Any]:
    own = [base for base in kind.__mro__ if base.__module__.startswith("causal_notebooks")]
    names = {name for base in own for name in vars(base) if not name.startswith("_")}
    methods = {name: getattr(kind, name) for name in sorted(names)}
    return {name: parameters(m) if inspect.isroutine(m) else None for name, m in methods.items()}


def entry(value: Any) -> dict[str, Any]:
    if inspect.isclass(value):
        return {"parameters": parameters(value), "members": members(value)}
    return {"parameters": parameters(value)} if inspect.isfunction(value) else {}


def interface() -> dict[str, Any]:
    "Every exported name of every module, and every flag of every command."
    found = pkgutil.walk_packages(cn.__path__, "causal_notebooks.")
    modules = [cn, *(importlib.import_module(m.name) for m in found if "._" not in m.name)]
    commands = cli._parser()._subparsers._group_actions[0].choices
    return {
        "names": {
            module.__name__: {name: entry(getattr(module, name)) for name in module.__all__}
            for module in modules
            if hasattr(module, "__all__")
        },
        "flags": {
            name: {flag: a.required for a in parser._actions for flag in a.option_strings}
            for name, parser in commands.items()
        },
    }


def table() -> pd.DataFrame:
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(2, 80)).round(2)
    d, pair = np.arange(80) % 2, np.arange(80) // 2
    y = (a + b + d * (1 + 2 * a) + 0.5 * rng.normal(size=80)).round(2)
    group = rng.choice(["north", "south"], 80)
    data = pd.DataFrame({"y": y, "d": d, "a": a, "b": b, "group": group, "pair": pair})
    survey, gappy = rng.uniform(1, 3, 80).round(1), data["b"].mask(np.arange(80) % 9 == 7)
    data = data.assign(school=np.arange(80) // 4, survey=survey, gappy=gappy, ill=1 * (y > 0))
    return data.assign(dose=np.where(np.arange(80) % 5 == 0, 2, d), site=np.arange(80) // 20)


def results(data: pd.DataFrame) -> dict[str, Any]:
    columns = data, "y", "d", NAMES
    bound = {"metric": cn.WeightedNorm({"a": 3, "b": 1, "group": 1}), "lipschitz": 1}
    matching = cn.matching_effect(*columns, matches=2, bias_adjust=True)
    return {
        "matching": matching,
        "propensity": cn.matching_effect(*columns, metric="propensity", estimand="ate"),
        "paired": cn.paired_effect(*columns, pair="pair"),
        "honest": cn.honest_effect(*columns, **bound),
        "honest_linear": cn.honest_effect(*columns, **bound, linear="a"),
        "honest_matching": cn.honest_matching(*columns, **bound),
        "honest_interval": cn.honest_interval(*columns, **bound, weights=matching.weights),
        "variance": cn.effect_variance(*columns, splits=2),
        "linear_variance": cn.linear_effect_variance(data, "y", "d", "a"),
        "conditional": cn.conditional_effect(*columns, dimension=1, draws=20),
        "conditional_paper": cn.conditional_effect(
            *columns, dimension=1, draws=20, variant="paper"
        ),
    }


def design_results(data: pd.DataFrame) -> dict[str, Any]:
    "Matched designs, and results with clusters, weights or gaps."
    columns, gappy = (data, "y", "d", NAMES), (data, "y", "d", ["a", "gappy"])
    norm = cn.suggest_norm(*columns)
    found = {
        "design": cn.match(data, "d", NAMES, metric="logit", score_caliper=1, unmatched="drop"),
        "matching_pairs": cn.matching_effect(*columns, replace=False, algorithm="optimal"),
        "matching_binary": cn.matching_effect(data, "ill", "d", NAMES, within={"a": 3}),
        "matching_clusters": cn.matching_effect(
            *gappy, cluster="school", survey_weights="survey", missing="indicator"
        ),
        "matching_classifier": cn.matching_effect(
            *columns, metric="logit", score=LogisticRegression()
        ),
        "paired_plain": cn.paired_effect(data, "y", "d", pair="pair"),
        "norm": norm,
        "honest_suggested": cn.honest_effect(*columns, metric=norm, lipschitz=1),
        "honest_clusters": cn.honest_effect(*columns, metric=norm, lipschitz=1, cluster="school"),
        "honest_arms": cn.honest_effect(*columns, metric=norm, lipschitz=1, sigma2=1.0 + data["d"]),
    }
    return found | {"comparison": cn.compare([found["matching_pairs"], found["paired_plain"]])}


def learned_results(data: pd.DataFrame) -> dict[str, Any]:
    "Results that hold fitted models."
    columns, gappy = (data, "y", "d", NAMES), (data, "y", "d", ["a", "gappy"])
    found = {
        "variance_pairs": cn.effect_variance(*gappy, splits=2, strata="pair", missing="indicator"),
        "variance_learner": cn.effect_variance(*columns, splits=2, learner=Ridge()),
        "conditional_default": cn.conditional_effect(*columns, dimension=1),
        "conditional_stack": cn.conditional_effect(*columns),
        "conditional_clusters": cn.conditional_effect(
            *gappy, cluster="school", missing="indicator"
        ),
        "conditional_learner": cn.conditional_effect(*columns, learner=Ridge()),
        "conditional_named": cn.conditional_effect(*columns, learner="lasso"),
    }
    for name in ("pairs", "learner"):
        found[f"rule_{name}"] = found[f"variance_{name}"].targeting(1, return_rule=True)[1]
    return found


def weighting_results(data: pd.DataFrame) -> dict[str, Any]:
    "Average effects, and the other results that rest on a flexible model."
    columns, design = (data, "y", "d", NAMES), {"cluster": "school", "survey_weights": "survey"}
    slopes = cn.suggest_norm(*columns, additive=True)
    return {
        "average": cn.average_effect(*columns),
        "average_learners": cn.average_effect(
            *columns, learner=Ridge(), propensity=LogisticRegression()
        ),
        "average_ipwra": cn.average_effect(*columns, method="ipwra", estimand="ate", **design),
        "average_entropy": cn.average_effect(*columns, method="entropy"),
        "honest_additive": cn.honest_effect(*columns, metric=slopes, lipschitz=1, additive=True),
        "matching_flexible": cn.matching_effect(*columns, bias_adjust="flexible"),
    }


def option_results(data: pd.DataFrame) -> dict[str, Any]:
    "The other average methods, and results with several arms, a binary outcome or a budget."
    columns = data, "y", "d", NAMES
    binary = data, "ill", "d", NAMES
    doses = data, "y", "dose", NAMES
    bound = {"metric": cn.WeightedNorm({"a": 1, "b": 1, "group": 0.2}), "lipschitz": 0.5}
    ipw = cn.average_effect(*columns, method="ipw", link="probit")
    variance = cn.effect_variance(*columns, splits=2, propensity=LogisticRegression())
    return {
        "average_least_squares": cn.average_effect(*columns, method="least_squares"),
        "average_regression": cn.average_effect(*columns, method="regression", estimand="atc"),
        "average_probit": ipw,
        "average_overlap": cn.average_effect(*columns, estimand="ato"),
        "average_trimmed": cn.average_effect(*columns, method="ipw", trim=0.45),
        "average_strata": cn.average_effect(*columns, estimand="ate", strata="site"),
        "average_arms": cn.average_effect(*doses, estimand="ate", treated=1, control=0),
        "average_binary": cn.average_effect(*binary, method="aipw"),
        "honest_binary": cn.honest_effect(*binary, **bound, additive=True),
        "honest_audit": cn.honest_interval(*columns, **bound, weights=ipw),
        "paired_binary": cn.paired_effect(*binary, pair="pair"),
        "norm_additive": cn.suggest_norm(*columns, additive=True),
        "conditional_arms": cn.conditional_effect(*doses, treated=1, control=0),
        "variance_classifier": variance,
        "rule_budget": variance.targeting("survey", budget=0.5, return_rule=True)[1],
    }


def plain_data(answer: Any) -> Any:
    "An answer as JSON holds it. A table becomes a dict of its columns."
    if isinstance(answer, pd.DataFrame):
        return {str(name): column.tolist() for name, column in answer.items()}
    return np.asarray(answer).tolist()


def main(folder: Path) -> None:
    data, answers = table(), {}
    folder.mkdir(parents=True, exist_ok=True)
    stored = results(data) | design_results(data) | learned_results(data) | weighting_results(data)
    stored |= option_results(data)
    for name, result in stored.items():
        asked = [q for base in type(result).__mro__ for q in QUESTIONS.get(base.__name__, [])]
        asked += FURTHER.get(name, [])
        answers[name] = {q: plain_data(eval(q, {"r": result, "data": data})) for q in asked}
    stored["simulation"] = cn.simulate(lambda t: t["y"].mean(), cn.designs.confounded, 3)
    answers["simulation"] = {"r.tidy()": plain_data(stored["simulation"].tidy())}
    for name, result in stored.items():
        (folder / f"{name}.pickle.gz").write_bytes(gzip.compress(pickle.dumps(result), mtime=0))
    data.to_csv(folder / "data.csv", index=False)
    for name, content in (("interface", interface()), ("answers", answers)):
        (folder / f"{name}.json").write_text(json.dumps(content) + "\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore", cn.InferenceWarning)
    main(Path(sys.argv[1]))
