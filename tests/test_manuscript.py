"""Several questions at once, and the tables and words that a paper prints."""

import shutil
import subprocess

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import causal_notebooks as cn
from causal_notebooks.app.report import Analysis, page

pytestmark = pytest.mark.filterwarnings("ignore::causal_notebooks.InferenceWarning")


def people(n=600, seed=0):
    rng = np.random.default_rng(seed)
    a, b, noise, other = rng.normal(size=(4, n))
    d = 1 * (rng.logistic(size=n) < a / 2)
    table = pd.DataFrame(
        dict(a=a, b=b, d=d, y=5 + a + d / 5 + noise, other=other, g=np.arange(n) // 10)
    )
    return table.assign(sex=rng.choice(["f", "m_&"], n), high=table["y"] > 5)


def fit(data, outcome="y", covariates="a", **options):
    return cn.average_effect(data, outcome, "d", covariates, **{"method": "aipw"} | options)


def test_holms_rule_and_the_joint_one():
    data = people().assign(copy=lambda t: 2 * t["y"])
    fits = {name: fit(data, name) for name in ("y", "other", "b")}
    table = cn.compare(fits, adjust="holm")
    assert table["p_value"].tolist() == pytest.approx([each.p_value for each in fits.values()])
    assert table["p_adjusted"].min() == pytest.approx(3 * table["p_value"].min())
    apart = cn.compare(fits, adjust="joint")
    assert apart["p_adjusted"].tolist() == pytest.approx(1 - (1 - table["p_value"]) ** 3, abs=0.01)
    assert ((apart["ci_high"] - apart["estimate"]) / apart["se"]).tolist() == pytest.approx(
        [2.39] * 3, abs=0.03
    )
    same = cn.compare([fit(data), fit(data, "copy")], adjust="joint")
    assert same["p_adjusted"].tolist() == pytest.approx(same["p_value"].tolist(), abs=0.005)
    with pytest.raises(cn.InputError, match="one table"):
        cn.compare([fit(data), fit(data[1:])], adjust="joint")


def test_the_joint_rule_sees_a_correlation_that_lies_in_the_clusters():
    rng = np.random.default_rng(0)
    data = people(3000).assign(g=lambda t: t.index // 50, d=lambda t: t["g"] % 2)
    shock = rng.normal(size=60)[data["g"]]
    data = data.assign(one=shock + 2 * data["b"], two=shock + 2 * data["other"])
    fits = [
        fit(data, "one", cluster="g"),
        cn.matching_effect(data, "two", "d", "a", matches=20, cluster="g"),
    ]
    joint, alone = cn.compare(fits, adjust="joint"), cn.compare(fits)
    widening = (joint["ci_high"] - joint["estimate"]) / (alone["ci_high"] - alone["estimate"])
    assert widening.between(1.02, 1.11).all()  # Independent estimates would need 1.14.


def test_table_one_counts_and_weights():
    data = people().assign(b=lambda t: t["b"].mask(t.index < 30))
    result = fit(data, covariates=["a", "b", "sex"], method="ipw", missing="indicator")
    table, treated, controls = result.table_one(), data[data["d"] == 1], data[data["d"] == 0]
    assert table.loc["Units", "Treated"] == str(len(treated))
    assert table.loc["b", "Treated"] == f"{treated['b'].mean():.4g} ({treated['b'].std():.4g})"
    assert table.loc["b missing", "Control"].startswith(f"{controls['b'].isna().sum()} (")
    weighted = np.average(controls["a"], weights=result.weights[controls.index])
    assert table.loc["a", "Control after weighting"].startswith(f"{weighted:.4g} (")
    assert "Control after matching" in cn.match(data, "d", "a").table_one("sex")


def test_the_number_needed_to_treat_and_the_percentage_change():
    data = people(3000)
    risk, mean = fit(data, "high"), fit(data)
    row = risk.ratio().iloc[0]
    expected = 1 / np.array([risk.estimate, *risk.population_ci[::-1]])
    assert row[["number_needed_to_treat", "nnt_low", "nnt_high"]].tolist() == pytest.approx(
        expected
    )
    table = mean.ratio()
    assert table.loc["percentage change", "estimate"] == pytest.approx(
        100 * mean.estimate / mean.means["estimate"]["control"]
    )
    pd.testing.assert_series_equal(cn.pool([mean, mean]).ratio()["estimate"], table["estimate"])
    with pytest.raises(cn.InputError, match="positive means"):
        fit(data.assign(y=-data["y"])).ratio()


def test_groups_of_several_columns_on_the_ratio_scale():
    data = people(2000)
    table = fit(data, "high").group_effects(["sex", "b"], groups=3, scale="ratio")
    women = data[data["sex"] == "f"]
    alone = fit(women, "high").ratio().loc["risk ratio", ["estimate", "se"]]
    assert table.loc[("sex", "f"), ["estimate", "se"]].tolist() == pytest.approx(alone.tolist())
    assert table.loc[("sex", "f"), ["n", "events"]].tolist() == [len(women), women["high"].sum()]
    assert len(table.plot().get_yticklabels()) == 5 and table.plot.bar(y="estimate")
    two = fit(data).group_effects("sex")
    assert (two["p_interaction"].iloc[0] < 0.05) == (
        two["ci_low"].iloc[2] * two["ci_high"].iloc[2] > 0
    )
    varying = data.assign(y=data["y"] + data["d"] * data["b"])
    assert fit(varying).group_effects("b")["p_interaction"].iloc[0] < 1e-6


def latex_tables():
    result = fit(people(), "high", ["a", "sex"])
    tables = [result.ratio(), result.balance(), result.group_effects(["sex"]), result.table_one()]
    tables += [result.means, result.tidy(), result.checks(), cn.compare([result])]
    return [table.to_latex(float_format="%.2f", caption="R&D") for table in tables]


def test_every_table_escapes_its_text():
    for text in latex_tables():
        assert "_" not in text.replace(r"\_", "") and r"R\&D" in text
    assert " 0.50 " in fit(people()).tidy().assign(half=0.5).to_latex(float_format="{:.2f}".format)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="It needs pdflatex.")
def test_the_tables_compile(tmp_path):
    opening = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "paper.tex").write_text("\n".join([opening, *latex_tables(), r"\end{document}"]))
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "paper.tex"], cwd=tmp_path, capture_output=True
    )
    assert done.returncode == 0, done.stdout.decode()[-1000:]


def test_results_plug_into_maketables(tmp_path):
    from maketables import ETable

    data = people()
    fits = [fit(data), cn.matching_effect(data, "y", "d", "a")]
    table = ETable(fits, coef_fmt="b:.3f \n (se:.3f)")
    for text in (table.make(type="tex"), table.make(type="gt").as_raw_html()):
        assert f"({fits[1].population_se:.3f})" in text and "Control mean" in text
    table.save(type="docx", file_name=str(tmp_path / "table.docx"), show=False)
    assert (tmp_path / "table.docx").stat().st_size


def test_the_methods_paragraph_follows_the_result():
    data = people().assign(y=lambda t: t["y"].mask((t["d"] == 1) & (t["y"] < 4.5)))
    result = fit(data, cluster="g", missing="drop", trim=0.3)
    text = " ".join(result.methods_paragraph().split())
    for words in (
        f"{result.estimate:.4g}",
        "60 by g",
        "adjusted for a.",
        "Attrition",
        "Trimming",
        "Robins",
    ):
        assert words in text
    others = (
        cn.conditional_effect(people(), "y", "d", "a"),
        cn.effect_variance(people(), "y", "d", "b", splits=2),
    )
    assert all("(ATE)" in each.methods_paragraph() for each in others)


def test_plots_follow_the_users_style():
    result = fit(people())
    with plt.style.context("default"):
        assert not result.plot().spines["top"].get_visible()
    with plt.style.context("ggplot"):
        assert result.plot().spines["top"].get_visible()


def test_a_conditional_result_names_its_tests_and_flags_rows():
    result = cn.conditional_effect(people(), "y", "d", ["a", "sex"])
    assert (
        result.variation_p_value == result.p_value
        and "Test of no average effect" in result.summary()
    )
    assert (result.average_p_value < 0.05) == (result.ci[0] * result.ci[1] > 0)
    new = pd.DataFrame({"a": [0, np.nan, 0.5], "sex": ["f", "f", "x"]}, list("pqr"))
    table = result.predict(new, unusable="flag")
    assert (
        table["estimate"].isna().tolist()
        == (table["problem"] != "").tolist()
        == [False, True, True]
    )
    assert table.loc["p", "estimate"] == result.predict(new[:1])["estimate"].item()
    assert result.predict(new[1:], unusable="flag")["estimate"].isna().all()


def test_the_report_opens_with_its_findings_and_compares_them():
    data = people()
    results = fit(data), fit(data, trim=0.4)
    text = page([Analysis(result, "") for result in results])
    opening = text.partition("</nav>")[0]
    assert "No check casts doubt" in opening and "changed question: units-dropped" in opening
    assert (
        "The estimates together" in text and "<dt>ATT</dt>" in text and "<dt>LATE</dt>" not in text
    )
