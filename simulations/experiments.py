"""Stated power, randomization tests, compliers, sampled units, and several outcomes at once.

Run: python simulations/experiments.py. The power goes to results/studies/power.csv.
"""

import sys
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from grid import RESULTS, Cell, Claim, main

import causal_notebooks as cn

CORRELATION, ICC = 0.7, 0.1


def scores(rng: np.random.Generator, village: np.ndarray) -> np.ndarray:
    "Of variance 1, with the intraclass correlation above."
    shared = rng.normal(size=village.max() + 1)[village]
    return ICC**0.5 * shared + (1 - ICC) ** 0.5 * rng.normal(size=len(village))


def planned(rng: np.random.Generator, villages: int, size: int, block_size: int) -> tuple:
    "A new baseline and its plan, with a true effect that is the plan's detectable one."
    village = np.arange(villages * size) // size
    data = pd.DataFrame({"village": village, "before": scores(rng, village)})
    data["other"] = scores(rng, village)
    cluster = "village" if size > 1 else None
    plan = cn.plan_experiment(
        data, ["before", "other"], block_size, cluster, int(rng.integers(1e9))
    )
    effect = plan.detectable_effect("before", CORRELATION)
    data = data.join(plan.assignment)
    untreated = CORRELATION * data["before"] + (1 - CORRELATION**2) ** 0.5 * scores(rng, village)
    return data.assign(y=untreated + effect * data["treated"]), float(effect)


def unplanned(rng: np.random.Generator, villages: int, size: int) -> tuple:
    village = np.arange(villages * size) // size
    effect = float(cn.detectable_effect(len(village), size, ICC))
    treated = (rng.permutation(villages) % 2)[village]
    return pd.DataFrame({"village": village, "treated": treated}).assign(
        y=scores(rng, village) + effect * treated
    ), effect


def analysed(data: pd.DataFrame) -> cn.AverageResult:
    cluster = None if data["village"].is_unique else "village"
    return cn.average_effect(
        data, "y", "treated", cluster=cluster, strata="block" if "block" in data else None
    )


POWER = {
    "200 people": partial(unplanned, villages=200, size=1),
    "60 villages of 20": partial(unplanned, villages=60, size=20),
    "100 people in pairs": partial(planned, villages=100, size=1, block_size=2),
    "100 people in blocks of four": partial(planned, villages=100, size=1, block_size=4),
    "60 villages of 20, in pairs": partial(planned, villages=60, size=20, block_size=2),
}


def no_effect(rng: np.random.Generator, kind: str) -> pd.DataFrame:
    "Skewed outcomes. In the last kind the effect varies, and only its average is zero."
    village = (
        np.repeat(np.arange(16), rng.integers(3, 30, 16)) if "villages" in kind else np.arange(24)
    )
    count = village.max() + 1
    block = np.arange(count) // (2 if "pairs" in kind else count)
    treated = pd.Series(rng.random(count)).groupby(block).rank(pct=True).to_numpy() <= 0.5
    y = np.exp(scores(rng, village)) + 3 * block[village]
    data = pd.DataFrame(
        {"village": village, "block": block[village], "treated": treated[village], "y": y}
    )
    if "varying" in kind:
        treated = rng.permutation(200) < 50
        y = rng.normal(size=200) * np.where(treated, 3, 1)
        return pd.DataFrame({"village": np.arange(200), "treated": treated, "y": y})
    return data


def redrawn(data: pd.DataFrame) -> Iterator[Claim]:
    test = analysed(data).randomization_test(draws=499)
    yield "randomization test", test, (0, 0) if test.p_value > 0.05 else (1, 1), 0


def offers(rng: np.random.Generator, compliers: float, size: int, n: int = 2000) -> pd.DataFrame:
    "The effect is 1. A tenth always take the treatment, and the keen would do better anyway."
    village = np.arange(n) // size
    a = rng.normal(size=n)
    keen = pd.Series(scores(rng, village)).rank(pct=True)
    z = (rng.random(n) < 0.5)[village]
    d = keen > 0.9 - compliers * z
    y = d + a + 3 * keen + scores(rng, village)
    return pd.DataFrame({"y": y, "d": d, "z": z, "a": a, "village": village})


def compliers(data: pd.DataFrame) -> Iterator[Claim]:
    cluster = None if data["village"].is_unique else "village"
    fit = cn.complier_effect(data, "y", "d", "a", instrument="z", cluster=cluster, method="aipw")
    nearest = min(fit.confidence_set, key=lambda piece: not piece[0] <= 1 <= piece[1])
    yield "compliers, by aipw", fit, nearest, 1
    fit = cn.complier_effect(data, "y", "d", "a", instrument="z", cluster=cluster, propensity=0.5)
    yield (
        "compliers, the default",
        fit,
        min(fit.confidence_set, key=lambda p: not p[0] <= 1 <= p[1]),
        1,
    )


def sampled_units(rng: np.random.Generator) -> pd.DataFrame:
    data = pd.DataFrame({"a": rng.normal(size=100)})
    data = data.join(cn.plan_experiment(data, "a", seed=int(rng.integers(1e9))).assignment)
    return data.assign(
        y=data["a"] + data["treated"] * (1 + 2 * data["a"]) + rng.normal(0, 0.5, 100)
    )


def both_targets(data: pd.DataFrame) -> Iterator[Claim]:
    for sampled in ("pairs", "units"):
        fit = cn.paired_effect(data, "y", "treated", "a", pair="block", sampled=sampled)
        yield f"paired, sampled={sampled!r}", fit, fit.population_ci, 1


OUTCOMES = [f"y{k}" for k in range(5)]


def untouched_outcomes(rng: np.random.Generator, villages: int, size: int) -> pd.DataFrame:
    "Five outcomes with a correlation of one half, none of which the treatment moves."
    village = np.arange(villages * size) // size
    common = scores(rng, village)
    data = pd.DataFrame({name: common + scores(rng, village) for name in OUTCOMES})
    return data.assign(village=village, treated=(rng.permutation(villages) % 2)[village])


def any_finding(data: pd.DataFrame) -> Iterator[Claim]:
    fits = [analysed(data.assign(y=data[name])) for name in OUTCOMES]
    for adjust in ("holm", "joint"):
        found = float(cn.compare(fits, adjust=adjust)["p_adjusted"].min() <= 0.05)
        yield f"adjust={adjust!r}", fits[0], (found, found), 0


def cells() -> Iterator[Cell]:
    for kind in (
        "24 people",
        "24 people in pairs",
        "16 villages",
        "16 villages in pairs",
        "a varying effect",
    ):
        yield Cell("Randomization tests", kind, partial(no_effect, kind=kind), redrawn, 2000)
    for size in (1, 40):
        for share in (0.02, 0.1, 0.8):
            name = f"{share:.0%} comply" + ", in 50 clusters" * (size > 1)
            yield Cell(
                "Compliers", name, partial(offers, compliers=share, size=size), compliers, 300
            )
    yield Cell("Sampled, then paired", "50 pairs", sampled_units, both_targets, 1000)
    for name, villages, size in (("200 people", 200, 1), ("30 villages of 20", 30, 20)):
        draw = partial(untouched_outcomes, villages=villages, size=size)
        yield Cell("Five outcomes", name, draw, any_finding, 1000)


def measure_power() -> None:
    runs = {name: cn.simulate(analysed, design, 2000, n_jobs=-1) for name, design in POWER.items()}
    table = pd.DataFrame({name: run.tidy().iloc[0] for name, run in runs.items()}).T
    print(table := table[["replications", "rejects", "rejects_mcse"]].rename_axis("design"))
    table.to_csv(RESULTS / "studies" / "power.csv", float_format="%.4g")


if __name__ == "__main__":
    main("experiments", list(cells()))
    if not sys.argv[1:]:
        measure_power()
