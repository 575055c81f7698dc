"""Forming the pairs of an experiment."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from measuring import Measures, main, row, timed

import causal_notebooks as cn
from causal_notebooks.core.metrics import whiten
from causal_notebooks.experiments.blocks import exact_pairs

NEARBY_PAIRS = 700


def plan(n: int) -> Measures:
    "The time, and how far the pairs around some unit are above their own exact optimum."
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(n, 5)))
    cn.plan_experiment(table.head(20), range(5))
    seconds, found = timed(lambda: cn.plan_experiment(table, range(5)), 0.01)
    pairs = whiten(table.to_numpy())[np.argsort(found.assignment["block"])].reshape(-1, 2, 5)
    excess = []
    for centre in pairs[:: len(pairs) // 3, 0]:
        nearby = pairs[np.linalg.norm(pairs.mean(axis=1) - centre, axis=1).argsort()[:NEARBY_PAIRS]]
        points = nearby.reshape(-1, 5)
        ours, best = (
            np.linalg.norm(np.diff(each, axis=1), axis=2).sum()
            for each in (nearby, points[exact_pairs(points)])
        )
        excess.append(100 * (ours / best - 1))
    return {"seconds": seconds, "excess": max(excess)}


def report(run: Callable[..., Measures]) -> list[Measures]:
    exact, tenth, whole = (run("plan", n) for n in (2000, 10_000, 100_000))
    return [
        row("the exact pairs of 2,000 units", exact["seconds"], "s"),
        row("pairs of 100,000 units", whole["seconds"], "s"),
        row("100,000 units over 10,000", whole["seconds"] / tenth["seconds"], "ratio"),
        row("100,000 units, peak memory", whole["gigabytes"], "GB"),
        row("100,000 units, the most above the optimum in a neighbourhood", whole["excess"], "%"),
    ]


if __name__ == "__main__":
    main({"plan": plan}, report)
