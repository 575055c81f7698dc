"""Coverage when groups drive both the treatment and the outcome, and in stratified surveys.

Run: python simulations/groups.py.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from grid import Cell, Claim, main

import causal_notebooks as cn

AVERAGES = ["doubly_robust", "least_squares", "regression", "ipw", "ipwra", "aipw", "entropy"]
COLUMNS = "y", "d", ["a", "b"]


def firms(rng: np.random.Generator, count: int, sizes: tuple[int, int], slope: float) -> Any:
    "A firm's level moves `a`, the treatment and, along a curve, the outcome."
    firm = np.repeat(np.arange(count), rng.integers(sizes[0], sizes[1] + 1, count))
    level = rng.normal(size=count)[firm]
    a, b, noise = rng.normal(size=(3, len(firm)))
    a += level / 2
    d = rng.logistic(size=len(firm)) < 0.7 * level + 0.5 * a
    effect = 1 + slope * a
    y = 2 * level + level**2 / 2 + a + b / 2 + d * effect + noise
    columns = {"y": y, "d": d, "a": a, "b": b, "effect": effect}
    return pd.DataFrame(columns).assign(firm=pd.Categorical(firm))


def true_att(sizes: tuple[int, int], slope: float) -> float:
    "The effect on the treated in the firms that have both arms."
    data = firms(np.random.default_rng(0), 2_000_000 // sizes[1], sizes, slope)
    mixed = data.groupby("firm", observed=True)["d"].transform("mean") % 1 > 0
    return data.loc[mixed & data["d"], "effect"].mean()


def within(data: pd.DataFrame, truth: float) -> Iterator[Claim]:
    constant = data["effect"].nunique() == 1
    for method in AVERAGES if constant else [m for m in AVERAGES if m != "least_squares"]:
        fit = cn.average_effect(data, *COLUMNS, method=method, fixed_effects="firm")
        yield method, fit, fit.population_ci, truth
    options: dict[str, Any] = {"exact": "firm", "unmatched": "drop", "bias_adjust": True}
    matched = cn.matching_effect(data, *COLUMNS, cluster="firm", **options)
    yield "matching, exact on the group", matched, matched.population_ci, truth
    if constant:
        curve = cn.conditional_effect(data, *COLUMNS, fixed_effects="firm")
        yield "conditional", curve, curve.ci, truth


def as_labels(data: pd.DataFrame) -> Iterator[Claim]:
    "The group is a covariate and the cluster, in the calls that have no fixed_effects=."
    columns = data, "y", "d", ["a", "b", "firm"]
    matched = cn.matching_effect(*columns, cluster="firm", bias_adjust=True)
    yield "matching", matched, matched.ci, 1
    norm = cn.suggest_norm(*columns, additive=True)
    honest = cn.honest_effect(*columns, cluster="firm", additive=True, metric=norm, lipschitz=1)
    yield "honest", honest, honest.ci, 1


def survey(rng: np.random.Generator) -> pd.DataFrame:
    "Two towns in each of 20 regions, with people sampled by `b`. The effect is 1 + `b` / 2."
    town = np.repeat(np.arange(40), 40)
    a, b, noise = rng.normal(size=(3, len(town)))
    d = rng.logistic(size=len(town)) < a / 2
    effect = 1 + (b + 0.5) / 2 + np.linspace(-1, 1, 20)[town // 2] + rng.normal(0, 0.3, 40)[town]
    y = a + b + rng.normal(0, 0.5, 40)[town] + d * effect + noise
    columns = {"y": y, "d": d, "a": a, "b": b, "region": town // 2, "town": town % 2}
    return pd.DataFrame(columns).assign(w=np.exp(-b / 2))  # The weighted mean of `b` is -0.5.


def by_design(data: pd.DataFrame) -> Iterator[Claim]:
    design: dict[str, Any] = {"survey_weights": "w", "survey_strata": "region", "cluster": "town"}
    fits = {m: cn.average_effect(data, *COLUMNS, method=m, **design) for m in AVERAGES}
    fits["matching"] = cn.matching_effect(data, *COLUMNS, bias_adjust=True, **design)
    norm = cn.WeightedNorm({"a": 1, "b": 1.5})
    fits["honest"] = cn.honest_effect(data, *COLUMNS, metric=norm, lipschitz=1, **design)
    for method, fit in fits.items():
        yield method, fit, fit.population_ci, 1


def cells() -> Iterator[Cell]:
    group = "Groups that confound"
    for count, sizes, slope in [
        (30, (100, 100), 0),
        (60, (3, 100), 0.5),
        (400, (5, 5), 0),
        (1000, (3, 3), 0.5),
        (5000, (3, 3), 0),
    ]:
        size = " to ".join(map(str, dict.fromkeys(sizes)))
        name = f"{count:,} groups of {size}, a {'varying' if slope else 'constant'} effect"
        draw = partial(firms, count=count, sizes=sizes, slope=slope)
        yield Cell(group, name, draw, partial(within, truth=true_att(sizes, slope)))
    draw = partial(firms, count=40, sizes=(25, 25), slope=0)
    yield Cell(f"{group}, as a covariate", "40 groups of 25", draw, as_labels)
    yield Cell("A survey's strata", "20 strata of two towns, survey weights", survey, by_design)


if __name__ == "__main__":
    main("groups", list(cells()))
