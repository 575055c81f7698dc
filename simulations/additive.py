"""Coverage of the additive honest interval, with suggested slopes. Writes results/additive.csv."""

from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from grid import Cell, Claim, main

import causal_notebooks as cn

ROWS, CONFOUNDERS = 1000, 5
CURVES = {
    "curves": lambda x: x / 2 + (x**2 - 1) / 3,
    "steps": lambda x: 1.0 * (x > -0.5) + 1.0 * (x > 0.8) - 0.9,
    "waves": lambda x: np.sin(4 * x),
}
INTERACTIONS = {
    "a product": lambda x: x[0] * x[1],
    "a weak product": lambda x: x[0] * x[1] / 4,
    "a corner": lambda x: 2.0 * (x[0] > 0) * (x[1] > 0),
    "a curve in a sum": lambda x: np.cos(x[0] + x[1] + x[2]),
}


def correlated(rng: np.random.Generator, count: int) -> np.ndarray:
    "A row for each of `count` standard normal covariates, whose correlations are 0.2."
    return 0.8**0.5 * rng.normal(size=(count, ROWS)) + 0.2**0.5 * rng.normal(size=ROWS)


def study(
    rng: np.random.Generator, x: np.ndarray, mean: np.ndarray, index: np.ndarray
) -> pd.DataFrame:
    "The treatment's log odds follow `index`, and both the effect and the noise follow a covariate."
    d = rng.logistic(size=ROWS) < index - 0.5
    effect, noise = 1 + x[0] / 2, (0.75 + 0.5 * (x[1] > 0)) * rng.normal(size=ROWS)
    data = pd.DataFrame(x.T, columns=cn.designs.names(len(x)))
    return data.assign(y=mean + d * effect + noise, d=d, effect=effect)


def summed(rng: np.random.Generator, count: int, shape: str, grain: float = 0) -> pd.DataFrame:
    "Five covariates drive the outcome and the treatment alike. `grain` rounds every covariate."
    x = correlated(rng, count)
    x = grain * np.round(x / grain) if grain else x
    shapes = list(CURVES) if shape not in CURVES else [shape]
    mean = sum(CURVES[shapes[j % len(shapes)]](x[j]) for j in range(CONFOUNDERS))
    weak = x[CONFOUNDERS:].sum(axis=0) / count  # The others confound too, each too little to see.
    return study(rng, x, mean + weak, 0.4 * mean + weak)


def clustered(rng: np.random.Generator) -> pd.DataFrame:
    "Fifty schools, each with its own shock in each arm and its own taste for the treatment."
    x, school = correlated(rng, CONFOUNDERS), np.arange(ROWS) % 50
    mean = CURVES["curves"](x).sum(axis=0)
    data = study(rng, x, mean, 0.4 * mean + rng.normal(size=50)[school])
    shocks = 0.6 * rng.normal(size=(50, 2))[school, data["d"] * 1]
    return data.assign(y=data["y"] + shocks, school=school)


def interacting(rng: np.random.Generator, count: int, shape: str) -> pd.DataFrame:
    "The outcome and the treatment share an interaction."
    x = correlated(rng, count)
    lines, shared = x[:CONFOUNDERS].sum(axis=0) / 3, INTERACTIONS[shape](x)
    return study(rng, x, lines + shared, lines / 2 + 0.7 * (shared - shared.mean()) / shared.std())


def kang_schafer(rng: np.random.Generator) -> pd.DataFrame:
    return cn.designs.kang_schafer(rng, ROWS).data.assign(effect=0.0)


def analyse(data: pd.DataFrame, estimand: str = "att", **design: Any) -> Iterator[Claim]:
    columns = data, "y", "d", [name for name in data if name.startswith("x")]
    shared = {"estimand": estimand, "additive": True}
    norm = cn.suggest_norm(*columns, **shared)
    result = cn.honest_effect(*columns, metric=norm, lipschitz=1, **shared, **design)
    truth = data["effect"][(data["d"] == 1) | (estimand == "ate")].mean()
    yield f"additive honest {estimand.upper()}, sample", result, result.ci, truth


def cells() -> Iterator[Cell]:
    additive = partial(Cell, "The additive class")
    for count, shape in product((5, 20), CURVES):
        yield additive(
            f"{count} covariates, {shape}", partial(summed, count=count, shape=shape), analyse
        )
    mixed = "curves, steps and waves"
    yield additive(f"100 covariates, {mixed}", partial(summed, count=100, shape=mixed), analyse)
    # Few distinct values can be balanced exactly, so no slack in the bias hides a wrong error.
    coarse = partial(summed, count=20, shape=mixed, grain=1)
    yield additive(f"20 whole-number covariates, {mixed}", coarse, analyse, 400)
    draw = partial(summed, count=5, shape=mixed)
    yield additive(f"5 covariates, {mixed}", draw, partial(analyse, estimand="ate"))
    yield additive("5 covariates, 50 clusters", clustered, partial(analyse, cluster="school"))

    broken = partial(Cell, "The additive class, with interactions", causes=("leftover-bias",))
    for count, shape in [*product([5], INTERACTIONS), (20, "a product")]:
        draw = partial(interacting, count=count, shape=shape)
        yield broken(f"{count} covariates, {shape}", draw, analyse)
    yield broken("Kang and Schafer's design", kang_schafer, analyse)


if __name__ == "__main__":
    main("additive", list(cells()))
