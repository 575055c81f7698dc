import html
import json
import os
import re
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import causal_notebooks as cn
from causal_notebooks.app.cli import main

HOSTILE = "<script>alert(1)</script> $x^$"
COMMANDS = {
    "average": ["--method", "ipwra", "--estimand", "ate", "--trim", "0.01"],
    "matching": ["--matches", "2", "--bias-adjust"],
    "honest": ["--weights", f"{HOSTILE}=1", "--order", "inf", "--lipschitz", "1"],
    "paired": ["--pair", "pair"],
    "variance": ["--splits", "2", "--learner", "linear", "--propensity", "0.5"],
    "conditional": ["--draws", "40"],
}


@pytest.fixture
def arguments(tmp_path):
    data = cn.designs.paired(np.random.default_rng(0)).data
    data = data.assign(d=np.where(data["d"], "<b>new</b>", "old"), junk=["?", *range(99)])
    data.rename(columns={"x1": HOSTILE, "y": "$ per $<i>"}).to_csv(
        tmp_path / "trial.csv", index=False
    )
    roles = [
        "--outcome",
        "$ per $<i>",
        "--treatment",
        "d",
        "--treated",
        "<b>new</b>",
        "--covariates",
        HOSTILE,
    ]
    return [str(tmp_path / "trial.csv"), *roles]


@pytest.mark.parametrize("command", COMMANDS)
def test_json_and_a_report_whose_code_repeats_the_result(command, arguments, tmp_path, capsys):
    report = tmp_path / "out.html"
    assert main([command, *arguments, *COMMANDS[command], "--json", "--report", str(report)]) == 0
    rows, page = json.loads(capsys.readouterr().out), report.read_text(encoding="utf-8")
    assert not re.search("<script|<b>|<i>|https?:", page) and "What this assumes" in page
    assert "data:image/png" in page and html.escape(HOSTILE) in page
    names = {}
    exec(html.unescape(re.search("<pre>(.*)</pre>", page, re.S)[1]), names)
    assert_allclose([row["ci_high"] for row in rows], names["result"].tidy()["ci_high"], rtol=1e-12)


@pytest.mark.parametrize(
    "extra, message",
    [
        (["--treatment", "dd"], "Did you mean 'd'"),
        (["--covariates", "junk"], "'?' in row 2.*--text-columns"),
        (["--matches", "many"], "invalid int"),
        (["--matches", "500"], "at least 500"),
        (["--metric", "euclidean", "--weights", "a=1"], "not both"),
        (["--frobnicate"], "unrecognized"),
    ],
)
def test_bad_input_gives_one_line_and_spares_the_old_report(
    extra, message, arguments, tmp_path, capsys
):
    report = tmp_path / "out.html"
    report.write_text("old")
    assert main(["matching", *arguments, *extra, "--report", str(report)]) == 2
    shown = capsys.readouterr()
    assert not shown.out and shown.err.count("\n") == 1 and re.search(message, shown.err)
    assert report.read_text() == "old" and len(list(tmp_path.iterdir())) == 2


def test_the_report_cannot_replace_the_data_or_go_nowhere(arguments, tmp_path):
    for target in (arguments[0], tmp_path / "absent" / "out.html", tmp_path):
        assert main(["matching", *arguments, "--report", str(target)]) == 2


def test_running_as_a_module(arguments):
    command = [sys.executable, "-m", "causal_notebooks", "matching"]
    good = subprocess.run([*command, *arguments], capture_output=True, text=True)
    assert good.returncode == 0 and "att (sample)" in good.stdout and not good.stderr
    bad = subprocess.run([*command, "absent.csv", *arguments[1:]], capture_output=True, text=True)
    assert bad.returncode == 2 and bad.stderr.count("\n") == 1 and "absent.csv" in bad.stderr


@pytest.fixture
def study(tmp_path):
    data = cn.designs.confounded(np.random.default_rng(0), 400, 3, selection=0.5).data
    data = data.assign(g=np.arange(400) % 40, w=1 + data["x3"], id=[f"p{i}" for i in range(400)])
    data.assign(x2=data["x2"].mask(data.index < 9)).to_csv(tmp_path / "study.csv", index=False)
    flags = "--outcome y --treatment d --covariates x1 x2 --missing indicator"
    return [str(tmp_path / "study.csv"), *flags.split()]


@pytest.mark.parametrize(
    "flags, line",
    [
        ("matching --cluster g --survey-weights w --bias-adjust x3", "Survey weights"),
        ("matching --within x3=0.5 --metric logit --score x3", "score=x3"),
        ("honest --cluster g --metric euclidean --lipschitz 4", "40 by g"),
        ("variance --strata g --splits 1 --learner linear", "Strata"),
        ("conditional --cluster g", "40 by g"),
        ("honest", "rule of thumb"),
        ("average --cluster g --survey-weights w", "hidden"),
        ("average --method ipw --link probit --propensity-covariates x1", "probit"),
        ("matching --bias-adjust flexible --seed 3", "flexibl"),
        ("honest --additive --weights x1=9 x2=9 --lipschitz 1", "additive"),
        ("audit --weight-column w --additive", "difference of weighted means"),
    ],
)
def test_the_design_reaches_the_summary_and_the_report(flags, line, study, tmp_path, capsys):
    command, *rest = flags.split()
    assert main([command, *study, *rest, "--report", str(tmp_path / "out.html")]) == 0
    shown, page = capsys.readouterr().out, (tmp_path / "out.html").read_text(encoding="utf-8")
    assert line in shown and line in page and "indicator" in page
    assert page.count("<img") >= {"matching": 3, "honest": 2}.get(command, 1)
    assert ("suggested one was used" in shown) == (flags == "honest" or command == "audit")
    exec(html.unescape(re.search("<pre>(.*)</pre>", page, re.S)[1]), {})
    assert shown.startswith(capsys.readouterr().out)


@pytest.mark.parametrize("suffix", ["csv", "tsv", "dta", "parquet"])
def test_the_matched_table_is_written_whole(suffix, study, tmp_path, capsys):
    flags, path = (
        ["--no-replace", "--score-caliper", "0.2", "--unmatched", "drop", "--json"],
        tmp_path / f"out.{suffix}",
    )
    assert main(["matching", *study, *flags, "--write-matched", str(path)]) == 0
    table, estimate = cn.read_table(path), json.loads(capsys.readouterr().out)[0]["estimate"]
    assert table["id"].is_unique and (table["match_set"].value_counts() == 2).all()
    assert_allclose(table.groupby("d")["y"].mean().diff().iloc[1], estimate)
    for target in (study[0], tmp_path / "out.xyz"):
        assert main(["matching", *study, "--write-matched", str(target)]) == 2


@pytest.mark.parametrize("suffix", ["csv", "dta"])
def test_the_written_weights_give_the_estimate(suffix, study, tmp_path, capsys):
    path = tmp_path / f"out.{suffix}"
    assert main(["average", *study, "--method", "ipw", "--json", "--write-weights", str(path)]) == 0
    table, estimate = cn.read_table(path), json.loads(capsys.readouterr().out)[0]["estimate"]
    assert_allclose(table["effect_weight"] @ table["y"], estimate)
    assert len(table) == 400 and table["x2"].isna().sum() == 9


@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_a_closed_pipe_is_no_error(arguments, unbuffered):
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "causal_notebooks", "matching", *arguments]
    environment = os.environ | {"PYTHONUNBUFFERED": unbuffered}
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, env=environment)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


def test_a_name_in_a_message_is_not_turned_into_a_flag(arguments, capsys):
    assert main(["matching", *arguments, "--covariates", "test score=low"]) == 2
    assert "no column 'test score=low'" in capsys.readouterr().err
