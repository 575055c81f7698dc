"""One pass mark for every test of simulated coverage.

`conftest.py` makes a failed replication an error in every test, so no figure rests on survivors.
"""

import numpy as np

import causal_notebooks as cn

LEVEL = 0.95
# An interval that covers exactly at its level falls this far short in about one study of 100.
MONTE_CARLO_ERRORS = 2.5
# This puts the pass mark at 91.1%. An interval that covers 88% of the time fails 9 studies in 10.
FEWEST_RUNS = 200


def assert_covers(coverage, runs):
    """The coverage is no further below the level than the Monte Carlo error can explain."""
    if runs < FEWEST_RUNS:
        raise ValueError(f"{runs} runs cannot judge an interval. Use {FEWEST_RUNS} or more.")
    pass_mark = LEVEL - MONTE_CARLO_ERRORS * np.sqrt(LEVEL * (1 - LEVEL) / runs)
    assert coverage >= pass_mark, f"{coverage:.1%} of {runs} covered, not {pass_mark:.1%}"


def assert_interval_covers(estimator, design, runs=FEWEST_RUNS):
    assert_covers(cn.simulate(estimator, design, runs).tidy()["coverage"].item(), runs)
