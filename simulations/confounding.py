"""Coverage of the interval that `confounding()` widens, given the confounder's true strength.

Run: python simulations/confounding.py. The confounder `u` is normal, and no method sees it.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from grid import Cell, Claim, main
from scipy.special import expit
from studies import MASS, NODES, table

import causal_notebooks as cn

SELECTION, IMPACT = 0.7, 0.7  # Of `u`, on the log odds and on the outcome.
ROWS = 1000


def study(rng: np.random.Generator, kind: str, n: int = ROWS) -> pd.DataFrame:
    "The effect is 1. Clusters share `u` and half the noise. A survey samples on the outcome."
    n *= 2 if kind == "survey" else 1
    g = np.arange(n) // (10 if kind == "clusters" else 1)
    a, b, noise = rng.normal(size=(3, n))
    u, shock = rng.normal(size=(2, g.max() + 1))[:, g]
    d = rng.logistic(size=n) < a / 2 + SELECTION * u - 0.5
    y = a + b / 2 + IMPACT * u + d + (noise + shock) / 2**0.5
    sampled = np.where(y > 0.5, 0.7, 0.3) if kind == "survey" else np.ones(n)
    return table({}, y=y, d=d, a=a, b=b, u=u, g=g, w=1 / sampled)[rng.random(n) < sampled]


def true_strengths(estimand: str) -> tuple[float, float]:
    "By integration over `a` and `u`, or for least squares by its regressions on a large study."
    if estimand == "least_squares":
        data = study(np.random.default_rng(0), "independent", 500_000).assign(one=1).astype(float)

        def left(column: str, given: list[str]) -> float:
            return np.linalg.lstsq(data[["one", "a", "b", *given]], data[column])[1][0]

        return 1 - left("y", ["d", "u"]) / left("y", ["d"]), 1 - left("d", ["u"]) / left("d", [])
    mass, long = MASS / MASS.sum(), expit(NODES[:, None] / 2 + SELECTION * NODES - 0.5)
    short = long @ mass
    explained = mass @ ((long @ (mass * NODES)) ** 2 / (short * (1 - short)))  # Of u, by the arm.
    hidden = IMPACT**2 * (1 - explained)

    def squares(p: np.ndarray) -> np.ndarray:
        return (p**2 if estimand == "att" else 1) / (p * (1 - p))

    return hidden / (hidden + 1), 1 - mass @ squares(short) / (mass @ squares(long) @ mass)


def widened(data: pd.DataFrame, strengths: dict[str, Any], **design: Any) -> Iterator[Claim]:
    columns = data, "y", "d", ["a", "b"]
    methods = ["least_squares", "regression", "ipw", "aipw", "entropy", "doubly_robust"]
    fits = {m: cn.average_effect(*columns, method=m, **design) for m in methods}
    if "survey_weights" not in design:  # Only weighting is right when sampling follows the outcome.
        norm = cn.WeightedNorm({"a": 1.2, "b": 0.5})
        fits["matching"] = cn.matching_effect(*columns, **design)
        fits["honest"] = cn.honest_effect(*columns, metric=norm, lipschitz=1, **design)
    if not design:
        fits["conditional"] = cn.conditional_effect(*columns)
    for method, fit in fits.items():
        kind = {"least_squares": method, "conditional": "ate"}.get(method, "att")
        (ends,) = fit.confounding(*strengths[kind])[["ci_low", "ci_high"]].to_numpy()
        yield method, fit, ends, 1
    yield "doubly_robust, not widened", fits["doubly_robust"], fits["doubly_robust"].ci, 1


def cells() -> Iterator[Cell]:
    strengths = {kind: true_strengths(kind) for kind in ("least_squares", "att", "ate")}
    for kind, words, design in (
        ("independent", "1,000 people", {}),
        ("clusters", "100 clusters that share the confounder", {"cluster": "g"}),
        ("survey", "a survey that sampled on the outcome", {"survey_weights": "w"}),
    ):
        yield Cell(
            "Hidden confounding",
            words,
            partial(study, kind=kind),
            partial(widened, strengths=strengths, **design),
        )


if __name__ == "__main__":
    main("confounding", list(cells()))
