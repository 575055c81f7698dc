"""Coverage of matching, paired and honest intervals. Writes results/averages.csv."""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import studies
from grid import Cell, Claim, main

import causal_notebooks as cn

AB = ["a", "b"]
BOUND = {"metric": cn.WeightedNorm({"a": 0.6, "b": 1}), "lipschitz": 1}
FLEXIBLE = {"bias_adjust": "flexible"}
PAIRS = {"metric": "logit", "replace": False, "score_caliper": 0.2, "unmatched": "drop"}
# The words by which a warning names each cause of a miss.
BIAS = ("leftover-bias", "missed-pattern", "imbalance")
FEW_CLUSTERS, FEW_UNITS = ("few-clusters",), ("heavy-weights",)
TAILS, SURVEY = ("few-events", "long-tail", "zero-error"), ("informative-weights",)


def claims(name: str, result: Any, data: pd.DataFrame, size: Any = 1) -> Iterator[Claim]:
    "The interval for the effect among the units in use, then the population's."
    target = {"att": data["d"], "atc": ~data["d"], "ate": True}[result.estimand]
    dropped = getattr(result, "unmatched", [])
    shares = target * ~data.index.isin(dropped) * size
    yield f"{name}, sample", result, result.ci, np.average(data["effect"], weights=shares)
    if not len(dropped):
        yield f"{name}, population", result, result.population_ci, data.attrs[result.estimand]


def averages(
    data: pd.DataFrame, methods: str, covariates: Iterable[str] = "ab", **design: Any
) -> Iterator[Claim]:
    columns, size = (data, "y", "d", list(covariates)), data.get("w", 1)
    calls = {
        "att": ("matching ATT", cn.matching_effect, {}),
        "atc": ("matching ATC", cn.matching_effect, {"estimand": "atc"}),
        "ate": ("matching ATE", cn.matching_effect, {"estimand": "ate"}),
        "adjusted": ("adjusted matching ATT", cn.matching_effect, {"bias_adjust": True}),
        "flexible": ("flexibly adjusted ATT", cn.matching_effect, FLEXIBLE),
        "flexible_ate": (
            "flexibly adjusted ATE",
            cn.matching_effect,
            FLEXIBLE | {"estimand": "ate"},
        ),
        "flexible_score": (
            "flexibly adjusted propensity ATT",
            cn.matching_effect,
            FLEXIBLE | {"metric": "propensity"},
        ),
        "score": ("propensity ATT", cn.matching_effect, {"metric": "propensity"}),
        "score_ate": (
            "propensity ATE",
            cn.matching_effect,
            {"metric": "propensity", "estimand": "ate"},
        ),
        "greedy": ("greedy logit pairs", cn.matching_effect, PAIRS),
        "optimal": (
            "optimal pairs",
            cn.matching_effect,
            {"replace": False, "algorithm": "optimal"},
        ),
        "honest": ("honest ATT", cn.honest_effect, BOUND),
        "honest_ate": ("honest ATE", cn.honest_effect, BOUND | {"estimand": "ate"}),
    }
    for name, call, options in (calls[method] for method in methods.split()):
        result = call(*columns, **options, **design)
        found = claims(name, result, data, size)
        # Whether pairs lose units varies by run, so only their sample interval has one target.
        yield from [next(found)] if options is PAIRS else found


def paired(data: pd.DataFrame, **options: Any) -> Iterator[Claim]:
    size = 1 if options.get("weight_by_size") else 1 / data.groupby("g")["y"].transform("size")
    result = cn.paired_effect(data, "y", "d", "a", pair="pair", **options)
    yield from claims(
        "paired" + (" by size" if options.get("weight_by_size") else ""), result, data, size
    )


def ratios(data: pd.DataFrame) -> Iterator[Claim]:
    for name, options in (("with replacement", {}), ("greedy logit pairs", PAIRS)):
        result = cn.matching_effect(data, "y", "d", AB, **options)
        yield f"risk ratio, {name}", result, result.ratio().iloc[0][["ci_low", "ci_high"]], 0.5


def suggested(data: pd.DataFrame) -> Iterator[Claim]:
    columns = data, "y", "d", ["a", "b", "c"]
    for slopes in ("largest", "typical"):
        result = cn.honest_effect(
            *columns, metric=cn.suggest_norm(*columns, slopes=slopes), lipschitz=1
        )
        yield f"honest ATT, {slopes} slopes", result, result.ci, 1
    result = cn.matching_effect(*columns)
    yield "matching ATT, sample", result, result.ci, 1


CAUSES = {
    "Clusters": FEW_CLUSTERS,
    "Clusters ignored": (),
    "Survey weights": FEW_UNITS,
    "Informative survey weights": SURVEY,
    "Rare and skewed outcomes": TAILS,
    "Overlap": BIAS + FEW_UNITS,
    "Small samples": FEW_UNITS,
    "Gaps": ("unrecorded-confounder",),
    "Curved outcomes": BIAS,
    "Wrong scores": BIAS,
    "Kang and Schafer": BIAS,
    "Matching on a score": BIAS,
    "Exact cells": FEW_CLUSTERS,
}


def cell(group: str, design: str, draw: Any, methods: str, **options: Any) -> Cell:
    analyse = partial(averages, methods=methods, **options)
    return Cell(group, design, draw, analyse, causes=CAUSES[group])


def bias_cells() -> Iterator[Cell]:
    "Designs in which matching is biased, and must say so or correct it."
    for shape, selection, methods in (
        ("linear", 0, "att score flexible"),
        ("quadratic", 0, "att adjusted flexible"),
        ("interaction", 0.5, "att adjusted flexible flexible_ate"),
        ("exponential", 0.5, "att adjusted flexible"),
    ):
        words = f"{shape} outcome, {'confounded' if selection else 'randomized'}"
        draw = partial(studies.curved, shape=shape, selection=selection)
        yield cell("Curved outcomes", words, draw, methods, covariates="abcef")
    for omitted in ("a square", "a product", "a step"):
        draw = partial(studies.wrongly_scored, omitted=omitted)
        yield cell("Wrong scores", f"the score omits {omitted}", draw, "score flexible_score")
    group, weights = "Informative survey weights", {"survey_weights": "w"}
    for by in ("region", "outcome"):
        draw = partial(studies.oversampled, by=by)
        yield cell(group, f"sampled by {by}", draw, "att", **weights)
    draw = partial(studies.oversampled, by="region")
    yield cell(group, "sampled and matched by region", draw, "att", exact="region", **weights)
    words, methods = "1,000 rows, distorted covariates", "att adjusted score flexible"
    yield cell("Kang and Schafer", words, studies.kang_schafer, methods, covariates="abce")


def exact_cells() -> Iterator[Cell]:
    for words, shape, options in (
        ("100 pairs of siblings", (100, 2, 1), {}),
        ("60 families of four", (60, 4, 1), {}),
        ("40 districts of 2 schools", (40, 2, 8), {"cluster": "g"}),
        ("8 districts of 12 schools", (8, 12, 8), {"cluster": "g"}),
    ):
        draw = partial(studies.in_exact_cells, **dict(zip(("cells", "size", "pupils"), shape)))
        yield cell("Exact cells", words, draw, "att", exact="cell", **options)


def cells() -> Iterator[Cell]:
    yield from bias_cells()
    yield from exact_cells()
    for count, whole, equal in product((10, 30, 100), (True, False), (True, False)):
        words = studies.cluster_words(count, equal, whole)
        draw = partial(studies.schools, count=count, equal=equal, whole=whole)
        more = " atc score greedy honest_ate" if (count, equal) == (30, False) else ""
        yield cell("Clusters", words, draw, "att ate honest" + more, cluster="g")
    draw = partial(studies.schools, count=30, equal=True, whole=True)
    yield cell(
        "Clusters ignored", "30 equal clusters, treated whole, without cluster=", draw, "att honest"
    )
    for pairs in (8, 15, 30, 100):
        yield Cell(
            "Pairs",
            f"{pairs} pairs",
            partial(studies.paired_villages, pairs=pairs, size="one"),
            paired,
        )
    for pairs, option in product((10, 40), ("cluster_means", "weight_by_size")):
        draw = partial(studies.paired_villages, pairs=pairs, size="unequal")
        yield Cell(
            "Pairs", f"{pairs} pairs of unequal villages", draw, partial(paired, **{option: True})
        )
    for words, spread in (("mild weights", 0), ("wild weights", 1)):
        draw = partial(studies.surveyed, spread=spread, clustered=False)
        yield cell("Survey weights", words, draw, "att ate adjusted greedy", survey_weights="w")
    draw = partial(studies.surveyed, spread=0, clustered=True)
    yield cell(
        "Survey weights",
        "mild weights, 100 clusters",
        draw,
        "att ate",
        survey_weights="w",
        cluster="g",
    )
    for n, risk in ((200, 0.04), (1000, 0.02), (1000, 0.15), (1000, 0.4)):
        draw, words = partial(studies.events, n=n, risk=risk), f"{n:,} rows, risk {risk:.0%}"
        yield cell("Rare and skewed outcomes", words, draw, "att greedy honest")
        if risk > 0.1:
            yield Cell("Rare and skewed outcomes", words, draw, ratios, causes=TAILS)
    for n, tail in product((200, 1000), (1, 2)):
        draw = partial(studies.people, n=n, tail=tail)
        yield cell(
            "Rare and skewed outcomes",
            f"{n:,} rows, lognormal noise of log SD {tail}",
            draw,
            "att honest",
        )
    for words, selection in (("good", 0.5), ("poor", 2), ("very poor", 4)):
        draw = partial(studies.people, selection=selection)
        yield cell("Overlap", f"{words} overlap", draw, "att ate adjusted greedy optimal honest")
    for n in (30, 60, 150):
        yield cell(
            "Small samples", f"{n} rows", partial(studies.people, n=n), "att ate greedy honest"
        )
    yield cell(
        "Gaps",
        "30% of one covariate missing",
        studies.with_gaps,
        "att ate honest",
        missing="indicator",
    )
    for shape in (
        "along the score",
        "across the score",
        "evening out a line",
        "evening out a curve",
    ):
        yield cell(
            "Matching on a score",
            f"effect varies {shape}",
            partial(studies.varying, shape=shape),
            "score score_ate greedy",
        )
    for shape in ("linear", "quadratic", "interaction", "exponential", "fast wave"):
        yield Cell(
            "The suggested norm",
            f"{shape} outcome",
            partial(studies.shaped, shape=shape),
            suggested,
            causes=BIAS,
        )


if __name__ == "__main__":
    main("averages", list(cells()))
