"""Made-up studies. Each table has every unit's true `effect`, and the population's in `attrs`."""

import numpy as np
import pandas as pd
from scipy.special import expit

import causal_notebooks as cn

# The nodes and weights of a rule that integrates over a standard normal.
NODES, MASS = np.polynomial.hermite_e.hermegauss(60)


def table(truths: dict[str, float], **columns: np.ndarray) -> pd.DataFrame:
    data = pd.DataFrame(columns)
    data.attrs = truths
    return data


def effect_truths(selection: float, shift: float, slope: float) -> dict[str, float]:
    "The mean of 1 + slope * a by estimand, where a is normal and sets the log odds."
    chance = expit(selection * NODES + shift)
    sizes = {"att": MASS * chance, "atc": MASS * (1 - chance), "ate": MASS}
    return {name: 1 + slope * np.average(NODES, weights=w) for name, w in sizes.items()}


def cluster_sizes(rng: np.random.Generator, count: int, equal: bool) -> np.ndarray:
    "Ten units each, or a lognormal number with about that mean."
    return np.full(count, 10) if equal else 2 + rng.lognormal(1.7, 0.9, count).astype(int)


def cluster_words(count: int, equal: bool, whole: bool) -> str:
    sizes, assigned = "equal" if equal else "unequal", "whole" if whole else "within"
    return f"{count} {sizes} clusters, treated {assigned}"


def schools(rng: np.random.Generator, count: int, equal: bool, whole: bool) -> pd.DataFrame:
    "Observational. A school has a covariate and a shock in each arm, and the outcome is curved."
    g = np.repeat(np.arange(count), cluster_sizes(rng, count, equal))
    a, b = rng.normal(size=count)[g], rng.normal(size=len(g))
    d = (rng.logistic(size=count)[g] if whole else rng.logistic(size=len(g))) < 0.5 * a - 0.4
    shock = 0.6 * rng.normal(size=count)[g] + 0.4 * rng.normal(size=(count, 2))[g, d * 1]
    y = 0.3 * a + np.cos(b) + d * (1 + 0.3 * a) + shock + rng.normal(size=len(g))
    return table(effect_truths(0.5, -0.4, 0.3), y=y, d=d, a=a, b=b, g=g, effect=1 + 0.3 * a)


def people(
    rng: np.random.Generator, n: int = 1000, selection: float = 0.5, tail: float = 0
) -> pd.DataFrame:
    "Observational and independent. `tail` is the log standard deviation of lognormal noise."
    a, b, noise = rng.normal(size=(3, n))
    d = rng.logistic(size=n) < selection * a - 1
    noise = np.exp(tail * noise) if tail else noise
    y = 0.5 * (a + b) + d * (1 + 0.5 * a) + noise
    return table(effect_truths(selection, -1, 0.5), y=y, d=d, a=a, b=b, effect=1 + 0.5 * a)


def surveyed(rng: np.random.Generator, spread: float, clustered: bool) -> pd.DataFrame:
    "People with a high `a` are undersampled, and their weights restore a mean of 0.5."
    data = schools(rng, 100, True, True) if clustered else people(rng)
    selection, shift, slope = (0.5, -0.4, 0.3) if clustered else (0.5, -1, 0.5)
    data["w"] = np.exp(0.5 * data["a"] + spread * rng.normal(size=len(data)))
    tilted = effect_truths(selection, shift + 0.5 * selection, slope)
    data.attrs = {name: value + 0.5 * slope for name, value in tilted.items()}
    return data


def with_gaps(rng: np.random.Generator) -> pd.DataFrame:
    "An experiment in which high values of a covariate often go unrecorded."
    data = people(rng, selection=0)
    data["a"] = data["a"].mask(rng.logistic(size=len(data)) < data["a"] - 1)
    return data


def events(rng: np.random.Generator, n: int, risk: float) -> pd.DataFrame:
    "A binary outcome whose risk the treatment halves."
    data = people(rng, n)
    untreated = 2 * risk * expit(data["b"])
    data["y"] = rng.random(n) < untreated * np.where(data["d"], 0.5, 1)
    data["effect"] = -untreated / 2
    data.attrs = dict.fromkeys(["att", "atc", "ate"], -risk / 2)
    return data


def varying(rng: np.random.Generator, shape: str) -> pd.DataFrame:
    "The effect varies with `b`, which the propensity score ignores, or with the score itself."
    data = people(rng)
    a, b, d = data["a"], data["b"], data["d"]
    untreated, change = {
        "along the score": (a + b, 2 * a),
        "across the score": (a + b, 2 * b),
        "evening out a line": (a + 2 * b, -2 * b),
        "evening out a curve": (a + 1.5 * (b**2 - 1), -1.5 * (b**2 - 1)),
    }[shape]
    data["effect"] = 1 + change
    data["y"] = untreated + d * data["effect"] + rng.normal(size=len(data))
    data.attrs = effect_truths(0.5, -1, 2 if shape == "along the score" else 0)
    return data


def paired_villages(
    rng: np.random.Generator, pairs: int, size: str, slope: float = 0.5
) -> pd.DataFrame:
    "One village of each pair is treated. `size` is 'one', 'equal' or 'unequal'."
    sizes = 1 if size == "one" else cluster_sizes(rng, 2 * pairs, size == "equal")
    g = np.repeat(np.arange(2 * pairs), sizes)
    pair, b = g // 2, rng.normal(size=len(g))
    a, d = rng.normal(size=pairs)[pair], g % 2 == rng.integers(2, size=pairs)[pair]
    shocks = 2 * rng.normal(size=pairs)[pair] + 0.5 * rng.normal(size=2 * pairs)[g]
    y = a + shocks + d * (1 + slope * a) + rng.normal(size=len(g))
    return table(
        {"ate": 1, "vcate": slope**2}, y=y, d=d, a=a, b=b, g=g, pair=pair, effect=1 + slope * a
    )


def shaped(rng: np.random.Generator, shape: str) -> pd.DataFrame:
    "Strong selection on three uniform covariates, with a constant effect."
    a, b, c = x = rng.uniform(-1, 1, (3, 600))
    d = rng.logistic(size=600) < 1.5 * (a + b) - 0.5 + (a**2 if shape != "linear" else 0)
    mean = {
        "linear": x.sum(axis=0),
        "quadratic": 2 * a**2 + b,
        "interaction": 2 * a * b + c,
        "exponential": np.exp(a + b),
        "fast wave": 3 * np.cos(12 * a),
    }[shape]
    if shape == "fast wave":  # Selection follows the wave, which no quadratic can see.
        d = rng.logistic(size=600) < 4 * np.cos(12 * a)
    y = mean + d + 0.5 * rng.normal(size=600)
    return table({"att": 1}, y=y, d=d, a=a, b=b, c=c, effect=np.ones(600))


def curved(rng: np.random.Generator, shape: str, selection: float) -> pd.DataFrame:
    "Five normal covariates, of which `a` sets the log odds, and a constant effect."
    a, b, c, e, f = x = rng.normal(size=(5, 1500))
    d = rng.logistic(size=1500) < selection * a - 0.7
    mean = {
        "linear": 0.5 * x.sum(axis=0),
        "quadratic": a + 0.5 * (a**2 + b**2),
        "interaction": a + a * b + np.abs(c),
        "exponential": np.exp(0.5 * (a + b)) + (c > 0),
    }[shape]
    y = mean + d + rng.normal(size=1500)
    truths = dict.fromkeys(["att", "atc", "ate"], 1.0)
    return table(truths, y=y, d=d, a=a, b=b, c=c, e=e, f=f, effect=np.ones(1500))


def wrongly_scored(rng: np.random.Generator, omitted: str) -> pd.DataFrame:
    "The treatment and the outcome both follow a term that a logit in `a` and `b` lacks."
    a, b = rng.normal(size=(2, 1500))
    term = {"a square": a**2 - 1, "a product": a * b, "a step": 2.0 * (np.abs(a) > 1)}[omitted]
    d = rng.logistic(size=1500) < 0.3 * b + 0.4 * term - 1.2
    y = b + 0.5 * term + d + rng.normal(size=1500)
    return table({"att": 1}, y=y, d=d, a=a, b=b, effect=np.ones(1500))


def oversampled(rng: np.random.Generator, by: str) -> pd.DataFrame:
    "Who was sampled depends on something that is no covariate, and that moves the outcome."
    data = people(rng, 3000)
    region = rng.random(3000) < 0.3
    noise = data["y"] - 0.5 * (data["a"] + data["b"]) - data["d"] * data["effect"]
    chance = np.where(region if by == "region" else noise > 0.5, 0.8, 0.2)
    data["y"] += region
    data["region"], data["w"] = region, 1 / chance
    return data[rng.random(3000) < chance]


def in_exact_cells(rng: np.random.Generator, cells: int, size: int, pupils: int) -> pd.DataFrame:
    "Each cell has a large shock and `size` clusters of `pupils` units, treated in turn."
    g = np.repeat(np.arange(cells * size), pupils)
    cell, d, (a, b) = g // size, g % 2 == 1, rng.normal(size=(2, len(g)))
    shocks = 4 * rng.normal(size=cells)[cell] + 0.5 * rng.normal(size=cells * size)[g]
    y = 0.3 * (a + b) + shocks + d + rng.normal(size=len(g))
    return table({"att": 1}, y=y, d=d, a=a, b=b, g=g, cell=cell, effect=np.ones(len(g)))


def kang_schafer(rng: np.random.Generator) -> pd.DataFrame:
    "Kang and Schafer's design, whose covariates are distorted and whose effect is 0."
    data = cn.designs.kang_schafer(rng).data.rename(columns=dict(zip(cn.designs.names(4), "abce")))
    data = data.astype({"d": bool}).assign(effect=0.0)
    data.attrs = dict.fromkeys(["att", "atc", "ate"], 0.0)
    return data
