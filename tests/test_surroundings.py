"""Ctrl-C, a full disk, long names, and tables from other libraries."""

import ctypes
import os
import signal
import subprocess
import sys
import time

import cvxpy as cp
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import causal_notebooks as cn
from causal_notebooks.core.parallel import heeding_ctrl_c
from causal_notebooks.honest import bias

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's signals and limits")


def study(n=160):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.normal(size=n), "d": np.arange(n) % 2})
    return table.assign(y=table["x"] + table["d"] + rng.normal(size=n))


@on_linux
def test_ctrl_c_is_heard_though_a_library_handles_it():
    libc = ctypes.CDLL(None)
    libc.signal.argtypes, libc.signal.restype = [ctypes.c_int, ctypes.c_void_p], ctypes.c_void_p

    def forgetful():
        time.sleep(0.1)
        pythons = libc.signal(signal.SIGINT, ctypes.cast(libc.getpid, ctypes.c_void_p))
        os.kill(os.getpid(), signal.SIGINT)
        time.sleep(0.1)
        libc.signal(signal.SIGINT, pythons)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            heeding_ctrl_c(forgetful)
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
    finally:
        signal.signal(signal.SIGINT, before)


def test_an_interrupted_solver_is_not_a_failed_one(monkeypatch):
    monkeypatch.setattr("scs.solve", lambda *_, **__: {"info": {"status_val": -5}})
    with pytest.raises(KeyboardInterrupt):
        bias._run_scs(value := cp.Variable(), [value >= 1], bias.FINE)


@on_linux
def test_a_full_cache_neither_stops_a_call_nor_revives_old_code(tmp_path):
    def answer(number, limit):
        source = "from causal_notebooks.core.compiled import compiled\n"
        (tmp_path / "loop.py").write_text(f"{source}@compiled\ndef f(): return {number}")
        code = f"import resource as r; r.setrlimit(r.RLIMIT_FSIZE, ({limit}, {limit})); "
        code += f"import sys; sys.path.append({str(tmp_path)!r}); import loop; print(loop.f())"
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return int(subprocess.check_output([sys.executable, "-B", "-c", code], env=environment))

    assert answer(1, limit=-1) == 1 and list(tmp_path.rglob("*.nbi"))
    assert answer(22, limit=2000) == 22  # Room for the index, but not for the code.
    assert list(tmp_path.rglob("*.nbc")) and not list(tmp_path.rglob("*.nbi"))


def test_long_names_stay_inside_every_figure():
    name = "Q12. In the past twelve months, how often has anyone at home had to skip a meal? " * 2
    table = study().assign(**{name: np.resize(["never", "seldom", "often"], 160)})
    result = cn.matching_effect(table, "y", "d", ["x", name])
    love = result.plot()
    assert len({label.get_text() for label in love.get_yticklabels()}) == 4
    for ax in (love, result.plot_covariate(name), cn.compare({name: result}).plot()):
        ax.figure.canvas.draw()
        drawn, page = ax.get_tightbbox(), ax.figure.bbox
        assert drawn.x0 >= 0 and drawn.x1 <= page.x1 and ax.bbox.width > page.width / 2


@pytest.mark.parametrize("covariates", [["x"], ["x", "day"]])
@pytest.mark.parametrize(
    "store", [pd.Series, lambda days: days.date, lambda days: days.astype(str)]
)
def test_dates_are_plotted_as_dates(covariates, store):
    table = study().assign(day=store(pd.date_range("2021-01-01", periods=160)))
    ax = cn.match(table, "d", covariates).plot_covariate("day")
    assert "2021-03-01" in [label.get_text() for label in ax.get_xticklabels()]


def test_a_comparison_keeps_rows_of_one_name_and_escapes_the_names_of_its_axes():
    table = pd.concat([cn.compare([cn.matching_effect(study(), "y", "d", "x")])] * 2)
    assert len(table.plot().get_yticks()) == 2
    named = table.rename_axis(index="top_5%", columns="<b>")
    assert r"top\_5\%" in named.to_latex() and "<b>" not in named.to_latex() + named.to_html()
    assert r"top\_5%" in named.to_markdown() and named.index.name == "top_5%"


HOMES = [None] + [2**60 + k // 8 for k in range(1, 160)]


def from_polars():
    table = pl.from_pandas(study()).with_columns(home=pl.Series(HOMES))
    odd = [pl.Series("huge", [2**100 + k for k in range(160)], pl.Int128)]
    odd += [pl.Series("things", [object()] * 160, pl.Object), pl.Series("lists", [[1]] * 160)]
    return table.with_columns(*odd, size=pl.Series(["s", "s", "l", "l"] * 40, dtype=pl.Categorical))


def from_arrow():
    table = pa.table(study()).append_column("home", pa.array(HOMES))
    union = pa.UnionArray.from_sparse(pa.array([0] * 160, "int8"), [pa.array(range(160))])
    for name in ("odd", "odd"):
        table = table.append_column(name, union)
    return table.append_column("size", pa.array(["s", "s", "l", "l"] * 40).dictionary_encode())


@pytest.mark.parametrize("make", [from_polars, from_arrow, lambda: from_arrow().to_batches()[0]])
@pytest.mark.parametrize("replace", [True, False])
def test_long_ids_stay_apart_and_odd_columns_do_no_harm(make, replace):
    options = {"exact": "home", "missing": "drop", "unmatched": "drop", "replace": replace}
    plain = study().assign(home=pd.array(HOMES, "Int64"))
    result = cn.matching_effect(make(), "y", "d", "x", **options)
    assert result.estimate == cn.matching_effect(plain, "y", "d", "x", **options).estimate
    assert "size=s" in result.balance("size").index
    assert (result.matched_data().groupby("match_set")["home"].nunique() == 1).all()


@pytest.mark.parametrize("make", [from_polars, from_arrow])
def test_other_methods_take_those_tables_too(make):
    options = {"metric": "euclidean", "lipschitz": 1}
    honest = cn.honest_effect(make(), "y", "d", "x", **options)
    assert honest.ci == cn.honest_effect(study(), "y", "d", "x", **options).ci
    with pytest.raises(cn.InputError, match="Did you mean 'home'"):
        cn.honest_effect(make(), "y", "d", "homes", **options)


def test_an_arrow_table_keeps_the_index_that_pandas_gave_it():
    for index in (pd.RangeIndex(5, 165), pd.Index([f"p{k}" for k in range(160)], name="id")):
        table = pa.Table.from_pandas(study().set_axis(index))
        assert cn.matching_effect(table, "y", "d", "x").weights.index.equals(index)
