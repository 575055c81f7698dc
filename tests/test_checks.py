"""Data that look wrong draw a warning, and ordinary data draw none."""

import numpy as np
import pandas as pd
import pytest
from test_tables import X, every_method, run, table

import causal_notebooks as cn
from causal_notebooks.core.data.checks import missing_codes, suspicions
from causal_notebooks.core.data.columns import tidy_column
from causal_notebooks.core.data.study import prepare_study
from causal_notebooks.datasets import DATASETS


def found(data, covariates=X, **options):
    return " ".join(prepare_study(data, "y", "d", covariates, **options).suspicions)


def some(name, value, every=20):
    return lambda t: t.assign(**{name: t[name].mask(t.index % every == 0, value)})


def cycle(*values):
    return lambda t: t.assign(region=np.resize(values, len(t)))


WRONG = {
    "-99": (some("y", -99), "'y' is -99 in 6 of 120 rows"),
    "one 999": (some("age", 999, 200), "'age' is 999 in 1 of"),
    "99": (some("age", 99), "'age' is 99"),
    "-1": (some("age", -1), "'age' is -1"),
    "98 and 99": (lambda t: some("age", 98, 7)(some("age", 99)(t)), "'age' is 98, 99"),
    "9 on a scale": (cycle(1, 2, 3, 4, 5, 9), "'region' is 9"),
    "9 in a dummy": (cycle(0, 1, 0, 1, 9), "'region' is 9"),
    "-9 in incomes": (lambda t: some("y", -9)(t.assign(y=1e4 * t["y"] ** 2)), "'y' is -9"),
    "-99 among profits": (lambda t: some("y", -99)(t.assign(y=1e3 * t["score"])), "'y' is -99"),
    "case": (some("region", "N"), "'N', 'n', which are kept apart"),
    "spacing": (cycle("New York", "NewYork", "Ely"), "kept apart"),
    "nan": (some("region", "nan"), "the text 'nan'"),
    "percentages": (cycle("5%", "6%", "7"), "numbers as text"),
    "decimal commas": (cycle("0,5", "1,5", "2,5"), "numbers as text"),
    "dates": (cycle("1/2/21", "1/3/21", "1/4/21"), "dates as text"),
    "named months": (cycle("1-Feb-21", "1-Mar-21", "1-Apr-21"), "dates as text"),
    "codes": (cycle("1.1", "1.10", "1.2"), "'1.1' and '1.10'"),
    "long ids": (cycle(2**60, 2**60 + 1, 2**60 + 999), "count as one number"),
    "constant": (cycle(7), "'region' is the same in every row"),
    "constant label": (cycle("n"), "'region' is the same in every row"),
}


@pytest.mark.parametrize("fault", WRONG)
def test_what_looks_wrong_is_named(fault):
    damage, message = WRONG[fault]
    assert message in found(damage(table()), [*X, "region"])


@pytest.mark.parametrize("fault", ["percentages", "dates", "codes", "long ids"])
def test_the_category_type_says_that_labels_are_meant(fault):
    assert not found(WRONG[fault][0](table()).astype({"region": "category"}), "region")


@every_method
def test_every_method_repeats_the_warning(method):
    with pytest.warns(cn.InferenceWarning, match="'age' is 999"):
        assert "999" in run(method, some("age", 999)(table())).summary()


def test_groups_are_checked_and_gaps_do_no_harm():
    assert "kept apart" in found(some("region", "N")(table()), exact=["region"])
    assert "'pair' is -99" in found(some("pair", -99)(table()), groups=["pair"])
    gappy = some("age", np.nan, 7)(some("region", None)(some("age", 999)(table())))
    assert found(gappy, [*X, "region"], missing="indicator").startswith("'age' is 999")


def test_more_covariates_than_rows_and_values_in_place_of_names():
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(120, 150)))
    assert "150 covariate columns for 120 rows" in found(table().join(noise), range(150))
    with pytest.raises(cn.InputError, match="names, not a ndarray"):
        found(table(), noise.to_numpy())


@pytest.mark.parametrize(
    "labels",
    [("EU", "NA", "AS"), ("None", "Some", "Many"), ("18-24", "25-34", "35+"), ("A", "A-", "B")],
)
def test_ordinary_labels_draw_nothing(labels):
    assert not found(cycle(*labels)(table()), "region")


@pytest.mark.parametrize("name", DATASETS)
def test_the_shipped_data_draw_nothing(name):
    data = cn.load_dataset(name)
    columns = [tidy_column(data[column]) for column in data]
    assert suspicions(data, columns[0], columns, [], len(columns)) == ()


def test_ordinary_numbers_are_seldom_taken_for_codes():
    rng = np.random.default_rng(0)
    draws = [
        lambda n: rng.normal(size=n),
        lambda n: rng.normal(0, rng.uniform(1, 60), n).round(),
        lambda n: rng.poisson(rng.uniform(0.2, 6), n),
        lambda n: rng.negative_binomial(1, 0.4, n),
        lambda n: rng.integers(0, 100, n),
        lambda n: rng.lognormal(2, 1, n).round(),
        lambda n: rng.normal(70, 15, n).clip(0, 99).round(),
        lambda n: rng.integers(-1, 2, n),
    ]
    samples = (draw(n) * 1.0 for draw in draws for n in (12, 30, 100, 2000) for _ in range(150))
    assert np.mean([bool(missing_codes(values)) for values in samples]) < 0.001
