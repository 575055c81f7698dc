"""Every public name explains itself, with examples that run."""

import doctest
import inspect
import re
import typing
import warnings

import numpy as np
import pandas as pd
import pytest
from test_tables import METHODS, reference

import causal_notebooks as cn

PUBLIC = [name for name in cn.__all__ if name != "designs"]
FUNCTIONS = [name for name in PUBLIC if inspect.isfunction(getattr(cn, name))]
RESULTS = [getattr(cn, name) for name in PUBLIC if name.endswith(("Result", "Design"))]
METHODS_OF_RESULTS = [
    method
    for kind in RESULTS
    for name, method in inspect.getmembers(kind, inspect.isfunction)
    if not name.startswith("_")
]


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(name):
    text = inspect.getdoc(getattr(cn, name))
    example = doctest.DocTestParser().get_doctest(text, {"cn": cn, "np": np, "pd": pd}, name, "", 0)
    with warnings.catch_warnings():
        outcome = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(example)
    assert outcome.attempted and not outcome.failed


@pytest.mark.parametrize(
    "function",
    [*(getattr(cn, n) for n in FUNCTIONS), *METHODS_OF_RESULTS],
    ids=lambda f: f.__qualname__,
)
def test_each_parameter_is_described_and_typed(function):
    text = inspect.getdoc(function)
    described = re.findall(r"\w+", " ".join(re.findall(r"^([\w, ]+) : ", text, re.M)))
    assert "Returns\n-------" in text and not re.search(r"^\{\w+\}$", text, re.M)
    for name, parameter in inspect.signature(function).parameters.items():
        if name != "self":
            assert name in described and parameter.annotation is not typing.Any, name


@pytest.mark.parametrize("method", METHODS)
def test_a_summary_opens_with_its_finding(method):
    opening = reference(method).summary().partition("\n\n")[0]
    assert opening.endswith(".") and "effect" in opening and "effect of d" not in opening


def test_results_side_by_side():
    results = [reference(method) for method in METHODS]
    table = cn.compare(results, scope="population")
    assert table["quantity"].eq("ate").all() and table["scope"].eq("population").all()
    assert table.loc["Matching", "se"] == results[0].population_se
    assert table.loc["Effect variance", "estimate"] == results[3].ate
    assert len(table.plot().get_yticks()) == len(METHODS)
    assert cn.compare(results[:1] * 2).index.tolist() == ["Matching 1", "Matching 2"]
    with pytest.raises(cn.InputError, match="was given 'int'"):
        cn.compare([1])


def test_exports_escape_the_users_text():
    table = cn.compare({"<b>50% & a_b|\\</b>\n": reference("matching")})[["estimate", "ci_low"]]
    assert r"50\% \& a\_b\textbar{}\textbackslash{}" in table.to_latex()
    assert r"&lt;b&gt;50% &amp; a\_b\|\\" in table.to_markdown()
    assert "<b>" not in table.to_html() + table._repr_html_()
