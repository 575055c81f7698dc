"""Coverage of `average_effect`. Run: python simulations/average_effect.py [--only GROUP]."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from grid import Cell, Claim, main
from scipy.special import expit
from studies import events, paired_villages, people, schools, table

import causal_notebooks as cn

CLASSICAL = ("regression", "ipw", "aipw", "entropy")
BIAS = ("leftover-bias", "missed-pattern", "poor-overlap", "no-overlap")
HEAVY = ("heavy-weights",)


def effects(
    data: pd.DataFrame, methods: tuple[str, ...] = CLASSICAL, estimand: str = "att", **options: Any
) -> Iterator[Claim]:
    "The default's two intervals, and each classical method's for the population."
    names = options.pop("covariates", [c for c in data if c in ("a", "b") or c.startswith("x")])
    for method in ("doubly_robust", *methods):
        fit = cn.average_effect(data, "y", "d", names, method=method, estimand=estimand, **options)
        yield f"{method}, population", fit, fit.population_ci, data.attrs[estimand]
        if method == "doubly_robust" and "survey_weights" not in options and "effect" in data:
            target = data["effect"][data["d"] == 1] if estimand == "att" else data["effect"]
            yield f"{method}, sample", fit, fit.ci, target.mean()


def difference(data: pd.DataFrame) -> Iterator[Claim]:
    "The gap between the ATEs of those with a high and a low `a`."
    fit = cn.average_effect(data.assign(high=data["a"] > 0), "y", "d", ["a", "b"], estimand="ate")
    gap = fit.group_effects("high").iloc[-1]
    yield "doubly_robust, difference", fit, (gap["ci_low"], gap["ci_high"]), (2 / np.pi) ** 0.5


def confounded(
    rng: np.random.Generator, n: int, count: int, shape: str, share: float = 0.4
) -> pd.DataFrame:
    "One function of the covariates drives both the outcome and the log odds. The effect is 1."
    x = rng.uniform(-1.7, 1.7, (n, count))
    common = {
        "lines": lambda: x.sum(axis=1),
        "parabolas": lambda: (x**2).sum(axis=1),
        "waves and steps": lambda: np.sin(3 * x[:, :3]).sum(axis=1) + (x[:, 3:6] > 0.5).sum(axis=1),
        "products": lambda: (x[:, :4] * x[:, 4:8]).sum(axis=1),
    }[shape]()
    common = (common - common.mean()) / common.std()
    d = rng.logistic(size=n) < 0.7 * common + np.log(share / (1 - share))
    columns = dict(zip(cn.designs.names(count), x.T))
    return table({"att": 1, "ate": 1}, y=1.5 * common + d + rng.normal(size=n), d=d, **columns)


def kang_schafer(rng: np.random.Generator) -> pd.DataFrame:
    return table({"att": 0, "ate": 0}, **cn.designs.kang_schafer(rng).data)


def sampled_on_the_outcome(rng: np.random.Generator) -> pd.DataFrame:
    data = people(rng, 2000)
    kept = expit(data["y"] - 1).clip(0.15)
    return data.assign(w=1 / kept)[rng.random(2000) < kept]


def blocked(rng: np.random.Generator) -> pd.DataFrame:
    "Twenty sites of twenty, each with its own level, effect and treated share."
    site, place = np.divmod(np.arange(400), 20)
    d, a, effect = place < 5 + site // 2, rng.normal(size=400), 1 + rng.normal(size=400)
    y = site / 5 + a + d * effect + rng.normal(size=400)
    return table({"ate": 1}, y=y, d=d, a=a, site=site)


def three_arms(rng: np.random.Generator) -> pd.DataFrame:
    a, b, noise = rng.normal(size=(3, 900))
    d = (np.outer(a, [0, 0.5, -0.5]) + rng.gumbel(size=(900, 3))).argmax(axis=1)
    return table({"ate": 1}, y=a + b + (d == 1) * (1 + a) + noise, d=d, a=a, b=b)


def cells() -> Iterator[Cell]:
    ate, one = partial(effects, estimand="ate"), partial(effects, methods=("aipw",))
    group = "Average effects: designs"
    yield Cell(group, "1,000 people, a linear outcome", people, effects)
    yield Cell(
        group, "150 people", partial(people, n=150), one, causes=(*HEAVY, "too-many-covariates")
    )
    yield Cell(
        group, "poor overlap", partial(people, selection=2), ate, causes=("poor-overlap", *HEAVY)
    )
    yield Cell(
        group, "a risk of 5%", partial(events, n=1000, risk=0.05), one, causes=("few-events",)
    )
    yield Cell(
        group, "sampled on the outcome", sampled_on_the_outcome, partial(ate, survey_weights="w")
    )
    draw, words = partial(schools, count=40, equal=False, whole=True), ("few-clusters", *HEAVY)
    yield Cell(
        group, "40 unequal clusters, treated whole", draw, partial(one, cluster="g"), causes=words
    )
    yield Cell(
        group,
        "a trial in 20 sites",
        blocked,
        partial(ate, methods=("least_squares",), strata="site"),
    )
    paired = partial(ate, methods=(), covariates=(), strata="pair", cluster="g")
    yield Cell(
        group,
        "a trial in 30 pairs of villages",
        partial(paired_villages, pairs=30, size="equal"),
        paired,
    )
    yield Cell(
        group, "three arms", three_arms, partial(ate, methods=("ipw",), treated=1, control=0)
    )
    yield Cell(group, "two groups", people, difference)
    group = "Average effects: curved and wide"
    for n, count, shape in [
        (1000, 40, "lines"),
        (1500, 30, "parabolas"),
        (1000, 20, "waves and steps"),
        (1000, 20, "products"),
    ]:
        words = f"{shape}, {count} covariates, {n:,} rows"
        yield Cell(
            group, words, partial(confounded, n=n, count=count, shape=shape), one, causes=BIAS
        )
    rare = partial(confounded, n=10_000, count=3, shape="parabolas", share=0.003)
    yield Cell(group, "0.3% treated", rare, partial(effects, methods=()), causes=HEAVY)
    yield Cell(group, "Kang and Schafer, ATT", kang_schafer, one, causes=BIAS)
    yield Cell(
        group, "Kang and Schafer, ATE", kang_schafer, partial(one, estimand="ate"), causes=BIAS
    )


if __name__ == "__main__":
    main("average_effect", list(cells()))
