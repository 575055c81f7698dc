import os
import warnings
from pathlib import Path

import matplotlib
import pandas as pd
import pytest

import causal_notebooks as cn

matplotlib.use("Agg")

SOURCES = {
    "darfur.csv": "it comes with the R package sensemakr",
    "nhanes.csv": "it comes with the R package survey",
    "card.csv": "it comes with the Python package causaldata",
    "lalonde.csv": "it comes with the R package MatchIt",
    "rhc.csv.gz": "it comes with the R package ATbounds",
    "cattaneo2.dta": "Stata Press distributes it with the Stata manuals' datasets",
    "electric.csv": "it comes with Gelman, Hill and Vehtari's Regression and Other Stories",
}


def pytest_make_parametrize_id(val, argname):
    """An archive's bytes hold the time, so as an id they would differ between workers."""
    return argname if isinstance(val, bytes) else None


def outside_file(name):
    path = Path(os.environ.get("CAUSAL_NOTEBOOKS_DATA", "no such folder")) / name
    if not path.exists():
        pytest.skip(f"Put {name} in the folder CAUSAL_NOTEBOOKS_DATA; {SOURCES[name]}.")
    return path


@pytest.fixture(scope="session")
def nsw():
    return cn.load_dataset("nsw")


@pytest.fixture(scope="session")
def cattaneo():
    return cn.read_table(outside_file("cattaneo2.dta"))


@pytest.fixture(scope="session")
def electric():
    return pd.read_csv(outside_file("electric.csv"))


@pytest.fixture(autouse=True)
def a_failed_replication_fails_the_test():
    """This overrules any filter that ignores an `InferenceWarning`. `pytest.warns` still works."""
    warnings.filterwarnings("error", r".*\d+ of \d+ replications", cn.InferenceWarning)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
