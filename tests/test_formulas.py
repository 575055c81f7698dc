"""`cn.terms` gives what hand-made columns give, in every call."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest

import causal_notebooks as cn
from causal_notebooks.app.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::causal_notebooks.InferenceWarning")
FORMULA = "age + I(age**2) + C(grade) + age:b"
BY_HAND = ["age", "square", "level", "product"]


@pytest.fixture(scope="module")
def people():
    rng = np.random.default_rng(0)
    (a, b, noise), grade = rng.normal(size=(3, 600)), rng.integers(3, size=600)
    d = 1 * (rng.logistic(size=600) < a / 2)
    table = pd.DataFrame(dict(y=a + a * a / 2 + d * (1 + b) + noise, d=d, b=b, grade=grade))
    age = (50 + 10 * a).round()
    return table.assign(
        age=age.astype("int8"), square=age**2, product=age * b, level=pd.Categorical(grade)
    )


def test_the_job_training_regression(nsw):
    formula = cn.terms("age + I(age**2) + C(education) + np.log1p(re75) + black:married")
    result = cn.average_effect(nsw, "re78", "treated", formula, method="least_squares")
    assert (result.estimate, result.population_se) == pytest.approx((4.896539, 0.990853), abs=1e-6)
    shown = {name.partition("=")[0] for name in result.balance().index}
    assert shown == {"age", "education", "re75", "black", "married"}


def honest(*columns):
    norm = cn.suggest_norm(*columns, additive=True)
    return cn.honest_effect(*columns, metric=norm, lipschitz=1, additive=True)


@pytest.mark.parametrize(
    "call",
    [
        cn.average_effect,
        lambda *columns: cn.matching_effect(*columns, bias_adjust=True),
        honest,
        cn.conditional_effect,
        lambda *columns: cn.effect_variance(*columns, learner="linear", splits=2),
    ],
)
def test_terms_are_the_columns_made_by_hand(people, call):
    before = people.copy()
    one, two = (call(people, "y", "d", each) for each in (cn.terms(FORMULA), BY_HAND))
    pd.testing.assert_frame_equal(one.tidy(), two.tidy(), rtol=1e-6)
    pd.testing.assert_frame_equal(people, before)
    if hasattr(one, "balance"):
        assert list(one.balance().index) == ["age", "grade=0", "grade=1", "grade=2", "b"]


def test_terms_serve_wherever_columns_are_named(people):
    options = dict(method="ipwra", estimand="ate")
    one = cn.average_effect(
        people, "y", "d", "b", propensity_covariates=cn.terms(FORMULA), **options
    )
    two = cn.average_effect(people, "y", "d", "b", propensity_covariates=BY_HAND, **options)
    assert one.estimate == pytest.approx(two.estimate)
    design = cn.match(people, "d", "age")
    one, two = (design.effect("y", bias_adjust=each) for each in (cn.terms(FORMULA), BY_HAND))
    assert one.estimate == pytest.approx(two.estimate)
    assert "I(b ** 2)" in design.balance(cn.terms("I(b**2)")).index


def test_new_rows_get_the_studys_knots_even_after_pickling(people):
    covariates = ["b", cn.terms("bs(age, df=4) + center(b):C(grade)")]
    result = cn.conditional_effect(people, "y", "d", covariates)
    few = pickle.loads(pickle.dumps(result)).predict(people[["age", "b", "grade"]].head(2))
    pd.testing.assert_frame_equal(few, result.predict(people).head(2))
    with pytest.raises(cn.InputError, match="grade"):
        result.predict(people.head(1).assign(grade=7))


def test_a_benchmark_counts_its_terms_or_warns(people):
    made, by_hand = (
        cn.average_effect(people, "y", "d", each, method="ipw")
        for each in (cn.terms("age + I(age**2) + b"), ["age", "square", "b"])
    )
    table = made.confounding(like="age", times=0.5)
    both = by_hand.confounding(like=["age", "square"], times=0.5)
    assert table["max_bias"].item() == pytest.approx(both["max_bias"].item())
    alone = by_hand.confounding(like="age", times=0.5)
    told = [
        [w.code for w in each.attrs["warnings"]].count("stand-in") for each in (table, both, alone)
    ]
    assert told == [0, 0, 1]


def test_a_columns_name_is_never_evaluated(people):
    table = people.rename(columns={"b": "1/0", "age": "net pay"})
    result = cn.average_effect(table, "y", "d", ["1/0", cn.terms("I(`net pay`**2)")], method="aipw")
    assert list(result.balance().index) == ["1/0", "net pay"]
    with pytest.raises(cn.InputError, match="no column 'I"):
        cn.average_effect(people, "y", "d", "I(age**2)")


@pytest.mark.parametrize(
    "formula, message",
    [
        ("y ~ age", "covariates alone"),
        ("age +* b", "cannot be read"),
        ("np.log(b)", "no finite value in row"),
        ("I(agee**2)", "Did you mean 'age'"),
        ("d:age", "treatment 'd' is also"),
        ("I(y**2)", "outcome 'y' is also"),
        ("nothing(age)", "cannot be computed"),
    ],
)
def test_a_bad_formula_is_refused(people, formula, message):
    with pytest.raises(cn.InputError, match=message):
        cn.average_effect(people, "y", "d", cn.terms(formula))


def test_a_gap_in_a_variable_is_a_gap_in_its_terms(people):
    gappy = people.assign(b=people["b"].mask(people.index < 30))
    columns = "y", "d", cn.terms("I(b**2) + b:C(grade)")
    with pytest.raises(cn.InputError, match="30 missing"):
        cn.average_effect(gappy, *columns)
    dropped = cn.average_effect(gappy, *columns, method="aipw", missing="drop")
    assert dropped.estimate == pytest.approx(
        cn.average_effect(people[30:], *columns, method="aipw").estimate
    )
    assert cn.average_effect(gappy, *columns, method="aipw", missing="indicator").n == 600


def test_the_command_line_takes_terms_and_fixed_effects(people, tmp_path, capsys):
    people.to_csv(path := tmp_path / "people.csv", index=False)
    flags = "--outcome y --treatment d --method least_squares --fixed-effects grade --json"
    assert main(["average", str(path), *flags.split(), "--terms", "age + I(age**2)"]) == 0
    expected = cn.average_effect(
        people, "y", "d", ["age", "square", "level"], method="least_squares"
    )
    assert json.loads(capsys.readouterr().out)[0]["estimate"] == pytest.approx(expected.estimate)
