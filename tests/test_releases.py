"""Programs written against a release, and results stored by one, still work.

A record whose name ends in "-oldest" was written under the lowest supported library versions.
"""

import gzip
import importlib
import json
import pickle
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from causal_notebooks.core.display.results import Result
from causal_notebooks.core.errors import number

HERE = Path(__file__).parent
PIN = runpy.run_path(HERE.parent / "tools" / "pin_release.py")
RELEASES = sorted(path.name for path in (HERE / "releases").iterdir())


def recorded(release, name):
    return json.loads((HERE / "releases" / release / f"{name}.json").read_text())


def stored(release, name):
    path = HERE / "releases" / release / f"{name}.pickle.gz"
    return pickle.loads(gzip.decompress(path.read_bytes()))


def assert_still_callable(old, new, where):
    """Every old call binds as it did: same names, same positions, and nothing newly required."""
    if old is None:
        return
    now = {name: (kind, default) for name, kind, default in new}
    for position, (name, kind, default) in enumerate(old):
        assert name in now, (where, name)
        if kind == "POSITIONAL_OR_KEYWORD":
            assert new[position][:2] == [name, kind], (where, name)
        # "set" is a default that is worked out from the other arguments.
        assert default == "required" or now[name][1] in (default, "set"), (where, name)
    added = set(now) - {name for name, _, _ in old}
    assert all(now[n][1] != "required" or now[n][0].startswith("VAR") for n in added), where


@pytest.mark.parametrize("release", RELEASES)
def test_every_exported_name_still_works(release):
    for module, names in recorded(release, "interface")["names"].items():
        for name, old in names.items():
            value = getattr(importlib.import_module(module), name)
            assert name in importlib.import_module(module).__all__, (module, name)
            assert_still_callable(old.get("parameters"), PIN["parameters"](value), name)
            for member, signature in old.get("members", {}).items():
                found = getattr(value, member)
                assert_still_callable(signature, PIN["parameters"](found), (name, member))


@pytest.mark.parametrize("release", RELEASES)
def test_every_flag_still_exists_and_none_became_required(release):
    now = PIN["interface"]()["flags"]
    for command, flags in recorded(release, "interface")["flags"].items():
        assert set(flags) <= set(now[command])
        assert all(flags.get(flag) for flag, required in now[command].items() if required)


def assert_same_answer(now, then, where):
    if isinstance(then, dict):
        for column, values in then.items():
            assert_same_answer(now[column], values, (where, column))
    elif np.asarray(then).dtype.kind == "f":
        assert_allclose(now, then, rtol=1e-6, atol=1e-9, err_msg=str(where))
    else:
        assert now == then, where


@pytest.mark.parametrize(
    "release, name", [(r, name) for r in RELEASES for name in recorded(r, "answers")]
)
def test_a_stored_result_loads_prints_plots_and_answers_as_it_did(release, name):
    result, data = stored(release, name), pd.read_csv(HERE / "releases" / release / "data.csv")
    answers = recorded(release, "answers")[name]
    for question, then in answers.items():
        now = PIN["plain_data"](eval(question, {"r": result, "data": data}))
        assert_same_answer(now, then, question)
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)
    if isinstance(result, Result):
        assert all(number(value) in repr(result) for value in answers["r.tidy()"]["ci_high"])
        assert result._repr_html_() and isinstance(result.diagnostics(), dict)
        assert result.plot().get_xlabel()
