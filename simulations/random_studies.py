"""Whole studies drawn at random, so that options are tested where they meet.

Run: python simulations/random_studies.py. Each study draws its traits, its method and the table
that is read. Its interval must hold the truth, or carry a warning whose code is about one of its
traits. The figures for each trait go to results/studies/traits.csv.
"""

import argparse
import warnings
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from grid import RESULTS
from scipy.special import expit, ndtr

import causal_notebooks as cn
from causal_notebooks.core.parallel import parallel_map

STUDIES = 6000
POPULATION = 200_000  # Its means are ten times as precise as those of the largest study.
AVERAGES = ["doubly_robust", "least_squares", "regression", "ipw", "ipwra", "aipw", "entropy"]
COVARIATES = ["a", "b", "label", "sex"]
CHOICES: dict[str, list[Any]] = {
    "method": [
        *AVERAGES,
        "doubly_robust",
        "matching",
        "honest",
        "conditional",
        "variance",
        "paired",
    ],
    "estimand": ["att", "ate", "atc", "ato"],
    "rows": [400, 1000, 2000],
    "outcome": ["continuous", "continuous", "binary", "rare", "skewed"],
    "shape": ["linear", "linear", "curved"],
    "overlap": ["good", "good", "good", "poor"],
    "grouping": [
        "none",
        "none",
        "clusters",
        "clusters treated whole",
        "strata",
        "pairs",
        "groups that confound",
        "a survey's strata",
    ],
    "weights": ["none", "none", "uneven", "zero outside a subpopulation"],
    "labels": ["common", "common", "one is rare"],
    "effect": ["constant", "varying"],
    "lost": [
        "none",
        "none",
        "outcomes, at random",
        "a covariate, at random",
        "outcomes, selectively",
        "by censoring",
    ],
    "covariates": ["names", "names", "a formula"],
    "arms": [2, 2, 2, 3],
    "table": ["sample", "population", "mean", "ratio", "group", "contrast"],
}
WRONG_MODEL = {"leftover-bias", "missed-pattern", "imbalance", "refuted-constant"}
FEW_COUNTERPARTS = {"poor-overlap", "no-overlap", "heavy-weights"}


@dataclass(frozen=True)
class Traits:
    method: str
    estimand: str
    rows: int
    outcome: str
    shape: str
    overlap: str
    grouping: str
    weights: str
    labels: str
    effect: str
    lost: str
    covariates: str
    arms: int
    table: str

    @property
    def randomized(self) -> bool:
        return self.grouping in ("strata", "pairs") or self.method == "variance"

    def causes(self) -> set[str]:
        "The codes that are about something that makes this study hard."
        codes = set()
        nonlinear = self.shape == "curved" or self.outcome != "continuous"
        inexact = self.method == "matching" or self.arms == 3
        if nonlinear or inexact or (self.method == "least_squares" and self.effect == "varying"):
            codes |= WRONG_MODEL
        if self.overlap == "poor":
            codes |= FEW_COUNTERPARTS | WRONG_MODEL
        if self.outcome in ("binary", "rare"):
            codes |= {"few-events", "impossible-risk"}
        if self.outcome == "skewed":
            codes |= {"long-tail"}
        if self.labels == "one is rare":
            codes |= {"no-overlap"}
        if self.weights != "none":
            codes |= {"heavy-weights", "informative-weights"}
        if self.lost in ("outcomes, selectively", "by censoring"):
            codes |= {"informative-loss", "thin-follow-up"}
        if self.grouping == "groups that confound":  # A small group's score is near 0 or 1.
            codes |= FEW_COUNTERPARTS | WRONG_MODEL
        if "clusters" in self.grouping:
            codes |= {"few-clusters", "few-units"}
        if self.lost == "a covariate, at random":
            codes |= {"unrecorded-confounder"}
        return codes


def draw_traits(rng: np.random.Generator) -> Traits:
    "Traits at random, less those that the method does not offer."
    t = Traits(**{name: values[rng.integers(len(values))] for name, values in CHOICES.items()})
    tables = ["sample", "population", "ratio"]
    if t.method in AVERAGES:
        tables = CHOICES["table"]
        if t.method == "entropy" and t.estimand == "ato":
            t = replace(t, estimand="att")
    elif t.method in ("matching", "honest"):
        t = replace(t, estimand=t.estimand.replace("ato", "att"), arms=2)
        t = replace(t, grouping="none") if t.randomized else t
    else:
        t = replace(t, estimand="ate", arms=2)
        tables = tables if t.method == "paired" else ["population", "group", "contrast"]
    if t.method not in (*AVERAGES, "matching", "honest"):
        t = replace(t, weights="none")
        t = replace(t, grouping="clusters") if t.grouping == "a survey's strata" else t
    if t.grouping == "groups that confound":
        if t.method not in (*AVERAGES, "conditional"):
            t = replace(t, grouping="clusters")
        else:  # Otherwise the truth would depend on which groups keep both arms.
            t = replace(t, effect="constant", outcome="continuous", arms=2)
            t = replace(t, lost="none") if t.lost == "by censoring" else t
            tables = [table for table in tables if table != "mean"]
    if t.lost == "by censoring" and t.outcome not in ("binary", "rare"):
        t = replace(t, outcome="binary")
    if t.method == "paired":
        t = replace(t, grouping="pairs")
    if t.grouping == "pairs":  # A lost row breaks its pair, which only paired_effect mends.
        t = replace(t, lost=t.lost if t.method == "paired" else "none", weights="none")
        tables = [table for table in tables if table not in ("group", "contrast")]
    if t.randomized or t.grouping == "clusters treated whole":
        t = replace(t, overlap="good", arms=2)
    if t.method == "least_squares":
        t = replace(t, arms=2)
    if t.outcome not in ("binary", "rare"):
        tables = [table for table in tables if table != "ratio"]
    return replace(t, table=t.table if t.table in tables else tables[rng.integers(len(tables))])


def draw_units(t: Traits, n: int, rng: np.random.Generator) -> pd.DataFrame:
    "Units with their covariates, treatment, outcome, score `e` and mean outcomes `mu0` and `mu1`."
    g = np.arange(n) // {"pairs": 2, "strata": 50}.get(t.grouping, 10)
    a, b = rng.normal(size=(2, n))
    whole = t.grouping == "clusters treated whole"
    a = a[g] if whole else a
    shares = [0.5, 0.49, 0.01] if t.labels == "one is rare" else [0.4, 0.3, 0.3]
    label = rng.choice(3, n, p=shares)
    sex = rng.integers(2, size=n)
    log_odds = (2.0 if t.overlap == "poor" else 0.5) * a - 0.3
    if not whole:
        log_odds += 0.3 * b + (2 if t.labels == "one is rare" else 0.3) * (label == 2)
    firm = rng.normal(size=n)[g] * (t.grouping == "groups that confound")
    log_odds += firm / 2
    e = np.full(n, 0.5) if t.randomized else expit(log_odds)
    luck = rng.random(n)
    if t.grouping in ("strata", "pairs"):
        luck = pd.Series(luck).groupby(g).rank(pct=True).to_numpy() - 1e-9
    d = 1 * ((luck[g] if whole else luck) < e)
    if t.arms == 3:
        d = np.where(rng.random(n) < 0.25, 2, d)
    level = 0.7 * a + 0.4 * b + 0.5 * (label == 2) + 0.3 * sex + firm
    level += 0.4 * (a**2 - 1) if t.shape == "curved" else 0
    if t.grouping == "a survey's strata":
        level += 0.8 * np.sin(g // 4 % (t.rows // 40))
    if t.grouping == "strata":  # Strata are fixed, so the population has the same ones.
        level += 0.8 * np.sin(g % (t.rows // 50))
    effect = 0.5 + (0.5 * a + 0.4 * sex if t.effect == "varying" else 0 * a)
    means = np.array([level, level + effect, level - 0.5])
    noise = rng.normal(size=n)
    if t.grouping not in ("none", "strata"):
        noise = 0.8 * noise + 0.6 * rng.normal(size=n)[g]
    latent = means[d, np.arange(n)] + noise
    if t.outcome in ("binary", "rare"):
        threshold = 3.0 if t.outcome == "rare" else 0.5
        y, means = 1.0 * (latent > threshold), ndtr(means - threshold)
    elif t.outcome == "skewed":
        y, means = np.exp(0.7 * latent), np.exp(0.7 * means + 0.7**2 / 2)
    else:
        y = latent
    w = np.ones(n) if t.weights == "none" else np.exp(0.4 * b + 0.3 * rng.normal(size=n))
    w *= b > -0.5 if t.weights == "zero outside a subpopulation" else 1
    columns = dict(y=y, d=d, a=a, b=b, g=g, w=w, e=e, mu0=means[0], mu1=means[1])
    return pd.DataFrame(columns).assign(
        label=pd.Categorical.from_codes(label, list("pqr")),
        sex=pd.Categorical.from_codes(sex, list("fm")),
    )


def draw_study(number: int) -> tuple[Traits, pd.DataFrame]:
    rng = np.random.default_rng([2026, number])
    t = draw_traits(rng)
    data = draw_units(t, t.rows, rng)
    data["region"] = data["g"] // 4
    pull = 0.7 * data["a"] * (data["d"] == 1)
    if t.lost == "by censoring":  # The outcome says whether the event comes before time 1.
        true = rng.random(t.rows) + (1 - data["y"])
        leaves = rng.exponential(2.5 * np.exp(-pull))
        data = data.assign(time=np.minimum(true, leaves), event=true <= leaves)
    elif t.lost == "outcomes, selectively":
        data["y"] = data["y"].mask(rng.logistic(size=t.rows) < pull - 1)
    elif t.lost != "none":
        column = "y" if t.lost.startswith("outcomes") else "b"
        data[column] = data[column].mask(rng.random(t.rows) < 0.15)
    return t, data


def analyse(t: Traits, data: pd.DataFrame) -> Any:
    "The call that a user with this study would make."
    outcomes = {
        "by censoring": cn.Survival("time", "event", 1),
        "outcomes, selectively": cn.Incomplete("y"),
    }
    formula = cn.terms("a + I(a**2) + b + label + sex")
    columns = (
        data,
        outcomes.get(t.lost, "y"),
        "d",
        COVARIATES if t.covariates == "names" else formula,
    )
    options: dict[str, Any] = {"missing": "indicator" if "covariate" in t.lost else "drop"}
    if t.method == "paired":
        return cn.paired_effect(*columns, pair="g", **options)
    if t.method == "honest":
        options |= {"estimand": t.estimand, "additive": True}
        options |= {"metric": cn.suggest_norm(*columns, **options), "lipschitz": 1}
    if t.grouping == "groups that confound":
        options["fixed_effects"] = "g"
    elif t.grouping == "a survey's strata":
        options |= {"survey_strata": "region", "cluster": "g"}
    elif t.grouping != "none":
        options["cluster" if "clusters" in t.grouping else "strata"] = "g"
    if t.weights != "none":
        options["survey_weights"] = "w"
    if t.arms == 3:
        options |= {"treated": 1, "control": 0}
    if t.method == "honest":
        return cn.honest_effect(*columns, **options)
    if t.method == "matching":
        return cn.matching_effect(*columns, estimand=t.estimand, bias_adjust=True, **options)
    if t.method == "conditional":
        return cn.conditional_effect(*columns, **options)
    if t.method == "variance":
        return cn.effect_variance(*columns, learner="linear", splits=2, **options)
    return cn.average_effect(*columns, estimand=t.estimand, method=t.method, **options)


def true_means(t: Traits, units: pd.DataFrame) -> np.ndarray:
    "The target's mean outcome without the treatment and with it."
    d, e = units["d"], units["e"]
    tilt = {"ate": 1, "att": d == 1, "atc": d == 0, "ato": e * (1 - e)}[t.estimand]
    return np.average(units[["mu0", "mu1"]], axis=0, weights=units["w"] * tilt)


def read(t: Traits, result: Any, data: pd.DataFrame, number: int) -> tuple[pd.Series, Any, float]:
    "The row that this study reads, the warnings that come with it, and its true value."
    everyone = draw_units(t, POPULATION, np.random.default_rng([2027, number]))
    control, treated = true_means(t, everyone)
    if t.table in ("group", "contrast"):
        table = result.group_effects("sex")
        women, men = (np.diff(true_means(t, everyone[everyone["sex"] == s]))[0] for s in "fm")
        name, truth = ("m", men) if t.table == "group" else ("m - f", men - women)
    elif t.table == "mean":
        table, name, truth = result.means, "control", control
    elif t.table == "ratio":
        table, name, truth = result.ratio(), "risk ratio", treated / control
    else:
        table, truth = result.tidy(), treated - control
        name = table.index[(table["scope"] == t.table) & (table["quantity"] == t.estimand)][0]
        if t.table == "sample" and t.weights == "none" and "survey" not in t.grouping:
            kept = data if "selectively" in t.lost else data.dropna(subset="y")
            kept = data[result.weights != 0] if t.method == "paired" else kept
            truth = np.diff(true_means(t, kept))[0]
    return table.loc[name], table.attrs["warnings"], truth


def judge(number: int) -> dict[str, Any]:
    "One study's traits, and how its interval fared. A refusal is an answer that says why."
    t, data = draw_study(number)
    with warnings.catch_warnings(action="ignore", category=cn.InferenceWarning):
        try:
            row, told, truth = read(t, analyse(t, data), data, number)
        except cn.InputError as error:
            return asdict(t) | {"refusal": str(error)}
    covered = bool(row["ci_low"] <= truth <= row["ci_high"])
    codes = {warning.code for warning in told}
    return asdict(t) | {
        "refusal": "",
        "coverage": covered,
        "warned": bool(codes),
        "covered_or_warned": covered or bool(codes & t.causes()),
        "half_lengths_off": abs(2 * truth - row["ci_low"] - row["ci_high"])
        / max(row["ci_high"] - row["ci_low"], 1e-12),
        "codes": " ".join(sorted(codes)),
    }


def by_trait(studies: pd.DataFrame) -> pd.DataFrame:
    "The figures for all the studies, and for those with each trait."
    studies = studies.assign(all="studies", refused=studies["refusal"] != "")
    figures = ["coverage", "warned", "covered_or_warned"]
    studies[figures] = studies[figures].astype(float)
    tables = {}
    for trait in ("all", *CHOICES):
        groups = studies.groupby(trait)
        counts = {"runs": groups["coverage"].count(), "refused": groups["refused"].sum()}
        tables[trait] = pd.concat([pd.DataFrame(counts), groups[figures].mean()], axis=1)
    return pd.concat(tables, names=["trait", "value"]).round(4)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Simulate studies with random traits.")
    parser.add_argument("--studies", type=int, default=STUDIES, help="fewer are not stored")
    parser.add_argument("--each", help="a file for the row of each study")
    options = parser.parse_args()
    studies = pd.DataFrame(parallel_map(judge, range(options.studies), -1, False))
    print((table := by_trait(studies)).to_string())
    if options.each:
        studies.to_csv(options.each)
    if options.studies >= STUDIES:
        (RESULTS / "studies").mkdir(exist_ok=True)
        table.to_csv(RESULTS / "studies" / "traits.csv")
