"""Coverage with censored times and missing outcomes, in every method.

Run: python simulations/unseen.py. The errors beside the weighted Kaplan-Meier estimate go to
results/studies/censoring.csv.
"""

import sys
import warnings
from collections.abc import Iterator
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from grid import RESULTS, Cell, Claim, main
from scipy.special import expit

import causal_notebooks as cn
from causal_notebooks.core.parallel import parallel_map

AVERAGES = ["doubly_robust", "least_squares", "regression", "ipw", "ipwra", "aipw", "entropy"]
COVARIATES = ["a", "b", "c"]
ROWS, HORIZON = 1500, 1.0
CAUSES = ("thin-follow-up", "informative-loss")


def patients(rng: np.random.Generator, n: int = ROWS) -> pd.DataFrame:
    "`a` and `b` drive the treatment and the prognosis, which has a curve."
    a, b, c = rng.normal(size=(3, n))
    d = 1 * (rng.logistic(size=n) < 0.4 * a - 0.3 * b)
    prognosis = 0.6 * a + 0.4 * b + 0.1 * (a**2 - 1)
    return pd.DataFrame({"a": a, "b": b, "c": c, "d": d, "prognosis": prognosis})


def event_times(data: pd.DataFrame, d: Any, crossing: bool, rng: np.random.Generator) -> Any:
    "Weibull times. With `crossing`, the arms' hazards cross, and so do those of high and low `c`."
    shape = np.where(d, 0.7, 1.5) * np.exp(0.3 * data["c"]) if crossing else 1
    rate = np.exp(data["prognosis"] - 0.4 * d)
    return (rng.exponential(size=len(data)) / rate) ** (1 / shape)


def cohort(rng: np.random.Generator, rate: float, pull: float, crossing: bool) -> pd.DataFrame:
    "Censoring is heavier among the treated and, by `pull`, where their prognosis is poor."
    data = patients(rng)
    true = event_times(data, data["d"], crossing, rng)
    push = 0.3 * data["d"] + pull * data["prognosis"] * (data["d"] - 0.3)
    leaves = rng.exponential(np.exp(-push) / rate)
    return data.assign(time=np.minimum(true, leaves), died=true <= leaves)


@cache
def true_times(crossing: bool, estimand: str) -> np.ndarray:
    "The target's sorted times without the treatment and with it."
    data = patients(rng := np.random.default_rng(0), 1_000_000)
    data = data[data["d"] == 1] if estimand == "att" else data
    return np.sort([event_times(data, d, crossing, rng) for d in (0, 1)])


def true_effect(crossing: bool, estimand: str, measure: str) -> float:
    times = true_times(crossing, estimand)
    return np.diff(np.mean(times <= HORIZON if measure == "risk" else times.clip(0, HORIZON), 1))[0]


def every_method(data: pd.DataFrame, outcome: Any) -> dict[str, Any]:
    columns = data, outcome, "d", COVARIATES
    fits = {method: cn.average_effect(*columns, method=method) for method in AVERAGES}
    fits["matching"] = cn.matching_effect(*columns, bias_adjust=True)
    norm = cn.suggest_norm(*columns, additive=True)
    fits["honest"] = cn.honest_effect(*columns, additive=True, metric=norm, lipschitz=1)
    return fits | {"conditional": cn.conditional_effect(*columns)}


def censored(data: pd.DataFrame, crossing: bool, measure: str) -> Iterator[Claim]:
    fits = every_method(data, cn.Survival("time", "died", HORIZON, measure))
    for method, fit in fits.items():
        truth = true_effect(crossing, getattr(fit, "estimand", "ate"), measure)
        yield method, fit, getattr(fit, "population_ci", fit.ci), truth
    for method in ("doubly_robust", "matching"):
        curves = fits[method].survival_curves()
        times = true_times(crossing, "att")
        control, treated = (each.searchsorted(curves.index) / len(each) for each in times)
        low, high = (curves[end] - (control - treated) for end in ("band_low", "band_high"))
        yield f"{method}, the band", fits[method], (low.max(), high.min()), 0


def with_gaps(rng: np.random.Generator, odds: float) -> pd.DataFrame:
    "The effect is 1. The treated with a poor prognosis, and controls with a high `c`, are lost."
    data = patients(rng)
    y = 2 * data["prognosis"] + data["c"] / 2 + data["d"] + rng.normal(size=ROWS)
    pull = np.where(data["d"], data["prognosis"] + 0.3, data["c"] / 2 - 0.3)
    return data.assign(y=y.mask(rng.random(ROWS) < expit(odds + pull)))


def incomplete(data: pd.DataFrame) -> Iterator[Claim]:
    for method, fit in every_method(data, cn.Incomplete("y")).items():
        yield method, fit, getattr(fit, "population_ci", fit.ci), 1


def trial(rng: np.random.Generator) -> pd.DataFrame:
    "No effect, but the treated with the lowest outcomes leave, so the truth is on one bound."
    d, y = rng.integers(2, size=ROWS), rng.normal(size=ROWS)
    lost = (rng.random(ROWS) < 0.1) | ((d == 1) & (y < -0.5))
    return pd.DataFrame({"d": d, "y": np.where(lost, np.nan, y)})


def bounded(data: pd.DataFrame) -> Iterator[Claim]:
    fit = cn.average_effect(data, "y", "d", missing="drop")
    yield "missing='drop'", fit, fit.ci, 0
    yield "attrition_bounds", fit, fit.attrition_bounds().loc["lower", ["ci_low", "ci_high"]], 0


def cells() -> Iterator[Cell]:
    for name, rate, pull, crossing, measure in [
        ("30% censored, a risk", 0.45, 1, False, "risk"),
        ("55% censored, crossing hazards, a risk", 1.2, 1, True, "risk"),
        ("60% censored, crossing hazards, a mean time", 1.5, 1, True, "mean"),
    ]:
        draw = partial(cohort, rate=rate, pull=pull, crossing=crossing)
        analyse = partial(censored, crossing=crossing, measure=measure)
        yield Cell("Censored times", name, draw, analyse, causes=CAUSES)
    for name, odds in [("25% lost", -1.2), ("60% lost", 0.45)]:
        yield Cell(
            "Missing outcomes", name, partial(with_gaps, odds=odds), incomplete, causes=CAUSES
        )
    yield Cell("Missing outcomes", "lost by their outcome", trial, bounded, 1000, ("attrition",))


def errors(number: int) -> dict[str, float]:
    "Each method's error when censoring is independent of the covariates."
    data = cohort(np.random.default_rng([34, number]), rate=1, pull=0, crossing=False)
    found = {}
    for measure in ("risk", "mean"):
        columns = data, cn.Survival("time", "died", HORIZON, measure), "d", COVARIATES
        for method in ("ipw", "doubly_robust"):
            with warnings.catch_warnings(action="ignore", category=cn.InferenceWarning):
                estimate = cn.average_effect(*columns, method=method).estimate
            found[f"{measure}, {method}"] = estimate - true_effect(False, "att", measure)
    return found


if __name__ == "__main__":
    import unseen  # A worker can find a cached function only in a module with a name.

    main("unseen", list(unseen.cells()))
    if not sys.argv[1:]:
        table = pd.DataFrame(parallel_map(unseen.errors, range(400), -1, False))
        print(rmse := (table**2).mean().pow(0.5).rename_axis("estimate").rename("rmse"))
        rmse.to_csv(RESULTS / "studies" / "censoring.csv", float_format="%.5g")
