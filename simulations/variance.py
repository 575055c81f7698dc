"""Coverage of the effect variance and of who gains. Writes results/variance.csv."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import studies
from grid import Cell, Claim, main
from scipy.stats import norm

import causal_notebooks as cn

FEW_CLUSTERS = ("few-clusters",)
PRICE_SD, BUDGET, ENDS = 0.5, 0.2, ["ci_low", "ci_high"]


def trial(
    rng: np.random.Generator,
    slope: float,
    count: int = 0,
    equal: bool = True,
    whole: bool = True,
    n: int = 1000,
) -> pd.DataFrame:
    "An experiment whose effect is 1 + slope * a, in `count` clusters if that is not 0."
    g = (
        np.repeat(np.arange(count), studies.cluster_sizes(rng, count, equal))
        if count
        else np.arange(n)
    )
    a = (rng.normal(size=g[-1] + 1)[g] + rng.normal(size=len(g))) / 2**0.5
    d = rng.permutation(g[-1] + 1)[g] % 2 == 1 if whole else rng.random(len(g)) < 0.5
    shock, b = rng.normal(size=(g[-1] + 1, 2))[g, d * 1], rng.normal(size=len(g))
    y = 0.5 * (a + b) + d * (1 + slope * a) + 0.6 * shock + 0.8 * rng.normal(size=len(g))
    return studies.table({"ate": 1, "vcate": slope**2}, y=y, d=d, a=a, b=b, g=g)


def blocks(rng: np.random.Generator, count: int, size: int, slope: float) -> pd.DataFrame:
    "Strata with large shocks, whose treated shares differ and go with the shock."
    block, shock = np.repeat(np.arange(count), size), rng.normal(size=count)
    treated = np.where(shock > 0, size - size // 3, size // 3)
    d = rng.permuted(np.arange(size) < treated[:, None], axis=1).ravel()
    a, b = rng.normal(size=(2, len(d)))
    y = 2 * shock[block] + b + d * (1 + slope * a) + rng.normal(size=len(d))
    level = shock[block] + 0.1 * rng.normal(size=count)[block]
    return studies.table({"ate": 1, "vcate": slope**2}, y=y, d=d, a=a, b=level, pair=block)


def skewed(rng: np.random.Generator, n: int) -> pd.DataFrame:
    a, d = rng.lognormal(size=n), rng.integers(2, size=n)
    return studies.table(
        {"ate": 0, "vcate": 0}, y=a * rng.normal(size=n), d=d, a=a, b=rng.normal(size=n)
    )


def rare(rng: np.random.Generator, risk: float) -> pd.DataFrame:
    data = trial(rng, 0).assign(y=rng.random(1000) < risk)
    data.attrs = {"ate": 0, "vcate": 0}
    return data


def noisy(rng: np.random.Generator, covariates: int, vcate: float) -> pd.DataFrame:
    x = rng.normal(size=(covariates, 600))
    d = rng.integers(2, size=600)
    y = x[0] + d * vcate**0.5 * x[0] + rng.normal(size=600)
    return studies.table({}, y=y, d=d, **dict(zip(cn.designs.names(covariates), x)))


def priced(rng: np.random.Generator, draw: Callable[..., pd.DataFrame]) -> pd.DataFrame:
    "A draw with two more columns: a label that goes with `a`, and a cost that does not."
    data = draw(rng)
    data["side"] = np.where(data["a"] > 0, "right", "left")
    data["price"] = 1 + PRICE_SD * rng.normal(size=len(data))
    return data


def confounded(rng: np.random.Generator, selection: float, slope: float = 0) -> pd.DataFrame:
    "The outcome is curved in `b`, which sets the log odds of treatment."
    a, b = rng.normal(size=(2, 1000))
    d = rng.logistic(size=1000) < selection * b
    y = b + b**2 / 2 + d * (1 + slope * a) + rng.normal(size=1000)
    return studies.table({"ate": 1, "vcate": slope**2}, y=y, d=d, a=a, b=b)


def u_shaped(rng: np.random.Generator, depth: float) -> pd.DataFrame:
    "An experiment whose effect has no linear trend."
    (a, b), d = rng.normal(size=(2, 1000)), rng.integers(2, size=1000)
    y = b + d * (1 + depth * (a**2 - 1)) + rng.normal(size=1000)
    return studies.table({"ate": 1, "vcate": 2 * depth**2}, y=y, d=d, a=a, b=b)


def verdict(p_value: float) -> tuple[float, float]:
    "A test as an interval that holds 0 if it does not reject. It has no length."
    return (0, np.inf) if p_value >= 0.05 else (1, np.inf)


def variances(data: pd.DataFrame, **design: Any) -> Iterator[Claim]:
    line = cn.linear_effect_variance(data, "y", "d", "a", **design)
    yield "linear effect variance", line, line.ci, data.attrs["vcate"]
    result = cn.effect_variance(data, "y", "d", ["a", "b"], learner="linear", splits=3, **design)
    yield "effect variance", result, result.ci, data.attrs["vcate"]
    yield "its average effect", result, result.ate_ci, data.attrs["ate"]
    if not data.attrs["vcate"]:
        yield "stronger test finds nothing", result, verdict(result.pooled_p_value), 0


def tests(data: pd.DataFrame, **options: Any) -> Iterator[Claim]:
    result = cn.effect_variance(data, "y", "d", data.columns[2:], **options)
    yield "paper's test finds nothing", result, verdict(result.p_value), 0
    yield "stronger test finds nothing", result, verdict(result.pooled_p_value), 0


def who_gains(data: pd.DataFrame, **design: Any) -> Iterator[Claim]:
    "With `a` as the only covariate the ranking is the true one, so its figures are known."
    slope, ends = data.attrs["vcate"] ** 0.5, ["ci_low", "ci_high"]
    names = "a" if slope else ["a", "b"]
    result = cn.effect_variance(data, "y", "d", names, learner="linear", splits=5, **design)
    top = 5 * norm.pdf(norm.isf(0.2))  # The mean of the top fifth of a normal.
    groups, ranking = result.group_effects()[ends], result.ranking([0.2])[ends]
    yield "top group", result, groups.loc[5], 1 + slope * top
    yield "top less bottom", result, groups.iloc[-1], 2 * slope * top
    area = norm.expect(lambda z: -z * norm.logsf(z)) if slope else 0
    for name, truth in (("AUTOC", area), ("Qini", 0.5 / np.pi**0.5), ("top 20%", top)):
        yield name, result, ranking.loc[name], slope * truth
    gain = result.targeting(cost=1)
    yield "gain from targeting", result, gain[ends], slope * norm.pdf(0)
    yield "calibration slope", result, result.calibration().loc["slope", ends], float(slope > 0)
    if slope:
        yield "profile", result, result.profile("a").loc["a", ends], 2 * top


def by_side(result: Any, slope: float) -> Iterator[Claim]:
    half = 2 * norm.pdf(0)  # The mean of the upper half of a normal.
    table = result.group_effects(by="side")[ENDS]
    yield "one label's effect", result, table.loc["right"], 1 + slope * half
    yield "difference of two labels", result, table.loc["right - left"], 2 * slope * half


def named_groups(data: pd.DataFrame, **design: Any) -> Iterator[Claim]:
    "The true gains are those of the best rule, which a learned one can only approach."
    slope, edge = data.attrs["vcate"] ** 0.5, norm.pdf(norm.isf(BUDGET))
    result = cn.effect_variance(data, "y", "d", ["a", "b"], learner="linear", splits=3, **design)
    yield from by_side(result, slope)
    spread = np.hypot(slope, PRICE_SD)  # Of the effect less the price, whose mean is zero.
    for name, cost, budget, truth in (
        ("gain with a budget", 0, BUDGET, slope * edge),
        ("gain with unit costs", "price", None, spread * norm.pdf(0)),
        ("gain with both", "price", BUDGET, spread * edge),
    ):
        yield name, result, result.targeting(cost, budget=budget)[ENDS], truth


def conditional_groups(data: pd.DataFrame) -> Iterator[Claim]:
    result = cn.conditional_effect(data, "y", "d", ["a", "b"], n_jobs=1)
    yield from by_side(result, data.attrs["vcate"] ** 0.5)


def default_learner(data: pd.DataFrame) -> Iterator[Claim]:
    result = cn.effect_variance(data, "y", "d", ["a", "b"], splits=2)
    yield "effect variance", result, result.ci, data.attrs["vcate"]


def broken_assumptions() -> Iterator[Cell]:
    cell = partial(Cell, "Effect variance when an assumption fails", analyse=default_learner)
    for words, selection in (("strong", 0.8), ("weak", 0.25)):
        draw = partial(confounded, selection=selection)
        yield cell(f"{words} confounding, no variation", draw, causes=("not-randomized",))
    for words, depth in (("deep", 0.7), ("shallow", 0.25)):
        causes = "missed-variation", "no-variation-found"
        yield cell(f"a {words} U-shaped effect", partial(u_shaped, depth=depth), causes=causes)
    yield cell("none fails: a curved outcome, no variation", partial(confounded, selection=0))


def groups_and_budgets() -> Iterator[Cell]:
    group, pairs = "Named groups, costs and budgets", {"strata": "pair"}
    for words, draw, design in (
        ("1,000 rows, no variation", partial(trial, slope=0), {}),
        ("1,000 rows, real variation", partial(trial, slope=0.7), {}),
        ("100 clusters, real variation", partial(trial, slope=0.7, count=100), {"cluster": "g"}),
        ("5 strata of 120, real variation", partial(blocks, count=5, size=120, slope=0.7), pairs),
        ("150 blocks of 3, real variation", partial(blocks, count=150, size=3, slope=0.7), pairs),
    ):
        yield Cell(group, words, partial(priced, draw=draw), partial(named_groups, **design))
    draw = partial(priced, draw=partial(confounded, selection=0.5, slope=0.7))
    yield Cell(group, "conditional effect, confounded", draw, conditional_groups)


def cells() -> Iterator[Cell]:
    for count, whole, equal in product((10, 30, 100), (True, False), (True, False)):
        words = studies.cluster_words(count, equal, whole)
        for slope in (0, 0.7) if count == 100 else (0,):
            draw = partial(trial, slope=slope, count=count, equal=equal, whole=whole)
            design = f"{words}, {'real' if slope else 'no'} variation"
            analyse = partial(variances, cluster="g")
            yield Cell("Effect variance in clusters", design, draw, analyse, causes=FEW_CLUSTERS)
    for slope in (0, 0.7):
        kind, by_pair = f"{'real' if slope else 'no'} variation", {"strata": "pair"}
        designs = {
            "200 pairs": (partial(studies.paired_villages, pairs=200, size="one"), by_pair),
            "60 pairs of unequal villages": (
                partial(studies.paired_villages, pairs=60, size="unequal"),
                by_pair | {"cluster": "g"},
            ),
            "150 blocks of 3": (partial(blocks, count=150, size=3), by_pair),
            "40 blocks of 15": (partial(blocks, count=40, size=15), by_pair),
            "5 strata of 120": (partial(blocks, count=5, size=120), by_pair),
        }
        for words, (draw, design) in designs.items():
            analyse = partial(variances, **design)
            yield Cell(
                "Effect variance in strata",
                f"{words}, {kind}",
                partial(draw, slope=slope),
                analyse,
                causes=FEW_CLUSTERS,
            )
        designs = {
            "1,000 rows": (trial, {}),
            "100 clusters": (partial(trial, count=100), {"cluster": "g"}),
            "200 pairs": designs["200 pairs"],
        }
        for words, (draw, design) in designs.items():
            yield Cell(
                "Who gains",
                f"{words}, {kind}",
                partial(draw, slope=slope),
                partial(who_gains, **design),
                100,
            )
    awkward = {
        "150 rows, a skewed covariate": partial(skewed, n=150),
        "40 rows": partial(trial, slope=0, n=40),
        "risk 1%": partial(rare, risk=0.01),
    }
    for words, draw in awkward.items():
        yield Cell(
            "Effect variance in awkward samples",
            f"{words}, no variation",
            draw,
            variances,
            causes=("few-events", "long-tail", "uninformative"),
        )
    for count, folds, vcate in ((1, 2, 0), (2, 2, 0), (10, 2, 0), (2, 5, 0), (10, 2, 0.15)):
        words = f"{count} covariates, {folds} folds, {'real' if vcate else 'no'} variation"
        analyse = partial(tests, learner="linear", folds=folds, splits=5)
        yield Cell(
            "Power" if vcate else "The stronger test",
            words,
            partial(noisy, covariates=count, vcate=vcate),
            analyse,
        )


if __name__ == "__main__":
    main("variance", [*cells(), *groups_and_budgets(), *broken_assumptions()])
