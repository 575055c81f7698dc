import os
import pickle
import runpy
import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from monte_carlo import FEWEST_RUNS, assert_interval_covers
from threadpoolctl import threadpool_info

import causal_notebooks as cn
from causal_notebooks.core.parallel import parallel_map, thread_count

DESIGN = partial(cn.designs.confounded, n=200, covariates=2)
MATCHING = partial(cn.matching_effect, outcome="y", treatment="d", covariates=["x1", "x2"])


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        yield client


def columns_of(n):
    return cn.designs.confounded(np.random.default_rng(0), n, 2).data, "y", "d", ["x1", "x2"]


def predictions(n, **options):
    columns = columns_of(n)
    return cn.conditional_effect(*columns, dimension=1, **options).predict(columns[0].head(1100))


JOBS = {
    "simulation": lambda: cn.simulate(MATCHING, DESIGN, 12).draws,
    "variance": lambda: cn.effect_variance(*columns_of(2200), splits=3).folds,
    "conditional": lambda: predictions(300),
    # The kernel method spreads only a bootstrap that is too large for one block.
    "kernel": lambda: predictions(2200, variant="kernel", draws=20),
}


@pytest.mark.parametrize("job", JOBS)
def test_a_cluster_gives_the_serial_numbers(client, job):
    done = client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)
    with joblib.parallel_config(backend="dask"):
        spread = JOBS[job]()
    assert client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks) > done
    pd.testing.assert_frame_equal(spread, JOBS[job](), check_exact=True)


def test_losing_a_worker_changes_nothing(client, tmp_path):
    victim, caller = min(client.run(os.getpid).values()), os.getpid()

    def fragile(data):
        if os.getpid() != caller:
            time.sleep(0.05)  # Long enough for both workers to get a share.
        if os.getpid() == victim:
            (tmp_path / f"{data['y'][0]}").touch()
            if len(list(tmp_path.iterdir())) == 3:
                os._exit(1)
        return cn.matching_effect(data, "y", "d", ["x1", "x2"])

    with joblib.parallel_config(backend="dask"):
        spread = cn.simulate(fragile, DESIGN, 60)
    assert len(list(tmp_path.iterdir())) == 3 and spread.failures.empty
    pd.testing.assert_frame_equal(
        spread.draws, cn.simulate(fragile, DESIGN, 60).draws, check_exact=True
    )


def test_nested_work_stays_on_one_thread():
    def inspect(_):
        inner = parallel_map(lambda _: os.getpid(), range(2), n_jobs=2)
        return (
            thread_count(),
            {pool["num_threads"] for pool in threadpool_info()},
            set(inner) - {os.getpid()},
        )

    assert parallel_map(inspect, range(2), n_jobs=2) == [(1, {1}, set())] * 2


def test_failed_replications_are_counted_and_reported():
    def moody(data):
        return np.nan if data["y"][0] > 1 else data["y"].mean()

    with pytest.warns(cn.InferenceWarning, match=r"\d+ of 40 replications failed"):
        study = cn.simulate(moody, DESIGN, 40)
    assert 0 < len(study.failures) == study.tidy()["failed"].item() == 40 - len(study.draws)


def lucky(value):
    """It covers whenever it answers, and it seldom answers."""
    if abs(value) > 0.1:
        raise RuntimeError("diverged")
    return cn.Estimate(value, (value - 2, value + 2))


def standard_normal(rng):
    return rng.normal(), 0


def test_a_failed_replication_counts_as_a_miss():
    with pytest.warns(cn.InferenceWarning, match="diverged.*counts those as misses"):
        found = cn.simulate(lucky, standard_normal, 120)
    row, share = found.tidy().iloc[0], len(found.draws) / 120
    assert row["coverage"] == share < 0.2 and row["coverage_completed"] == 1
    assert row["coverage_mcse"] == pytest.approx(np.sqrt(share * (1 - share) / 119))
    assert "replications failed" in repr(found) and "replications failed" in found._repr_html_()


@pytest.mark.parametrize("instead", [{}, {"shy": 0.0}], ids=["left out", "no interval"])
def test_a_missing_interval_counts_as_a_miss(instead):
    def estimators(value):
        wide = cn.Estimate(value, (-9, 9))
        return {"point": value, "always": wide} | ({"shy": wide} if value > 0 else instead)

    with pytest.warns(cn.InferenceWarning, match=r"^'shy' gave no interval in \d+ of 40"):
        found = cn.simulate(estimators, standard_normal, 40)
    coverage = found.tidy()["coverage"]
    assert np.isnan(coverage["point"]) and coverage["always"] == 1
    assert coverage["shy"] == (found.draws.query("estimator == 'point'")["estimate"] > 0).mean()


def test_a_simulation_stored_by_an_earlier_release_keeps_its_figure_and_says_so():
    with pytest.warns(cn.InferenceWarning):
        earlier = cn.simulate(lucky, standard_normal, 120)
    del vars(earlier)["_failures_miss"]
    loaded = pickle.loads(pickle.dumps(earlier))
    assert loaded.tidy()["coverage"].item() == 1 and "coverage may be too high" in repr(loaded)


@pytest.mark.filterwarnings("ignore::causal_notebooks.InferenceWarning")
def test_one_crash_fails_a_coverage_test():
    tables = iter(range(FEWEST_RUNS))
    with pytest.raises(cn.InferenceWarning, match=f"1 of {FEWEST_RUNS} replications failed"):
        assert_interval_covers(lucky, lambda rng: (float(next(tables) == 7), 0))


@pytest.mark.parametrize("limit", [0.5, -1])
def test_the_grid_counts_refusals(limit):
    grid = runpy.run_path(Path(__file__).parents[1] / "simulations" / "grid.py")
    seen, clean = [], SimpleNamespace(warnings=())

    def analyse(value):
        seen.append(value)
        if limit > 0:
            yield "first", clean, (-1, 1), 0
        if value > limit:
            raise cn.InputError("Too few clusters.")
        yield "second", clean, (-1, 1), 0

    cell = grid["Cell"]("group", "design", lambda rng: rng.random(), analyse, 40)
    table = grid["measure"](cell, 1, 1)
    assert (table["runs"] + table["refused"] == len(seen)).all()
    assert table["refused"].iloc[-1] == np.sum(np.array(seen) > limit) > 0
    assert table["refusal"].iloc[-1] == "Too few clusters."


def test_the_reported_figures_and_their_monte_carlo_errors():
    def estimator(value):
        return cn.Estimate(value, (value - 1, value + 1))

    row = cn.simulate(estimator, standard_normal, 2500).tidy().iloc[0]
    for name, truth, error in [
        ("bias", 0, 0.02),
        ("rmse", 1, 0.0141),
        ("coverage", 0.6827, 0.0093),
    ]:
        assert abs(row[name] - truth) < 3 * error and row[f"{name}_mcse"] == pytest.approx(
            error, rel=0.1
        )
    assert row["length"] == pytest.approx(2)


def test_progress_can_be_asked_for(capsys):
    cn.simulate(MATCHING, DESIGN, 3, progress=True)
    cn.honest_effect(
        DESIGN(np.random.default_rng(0)).data,
        "y",
        "d",
        "x1",
        metric="euclidean",
        lipschitz=1,
        progress=True,
    )
    shown = capsys.readouterr().err
    assert "replications" in shown and "solver rounds" in shown


@pytest.mark.skipif(os.name == "nt", reason="Windows has no SIGINT between processes")
def test_ctrl_c_ends_a_long_fit():
    script = (
        "import signal, numpy as np, causal_notebooks as cn\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "data = cn.designs.multi_index(np.random.default_rng(0), 50_000, 'M2').data\n"
        "cn.conditional_effect(data, 'y', 'd', cn.designs.names(10), progress=True)\n"
    )
    with subprocess.Popen([sys.executable, "-c", script], stderr=subprocess.PIPE) as child:
        try:
            child.stderr.read(600)  # The progress bar has been moving for a while.
            child.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in child.communicate(timeout=60)[1]
        finally:
            child.kill()
