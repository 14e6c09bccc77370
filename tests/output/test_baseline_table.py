"""The first table, against pandas on the same rows."""

import numpy as np
import pandas as pd
import pytest

import ecborrow as ecb
from tests.support import fit, simulated

CONTROL, EXTERNAL = "Control: treat = 0", "External controls"


def test_it_describes_the_columns_and_not_the_terms(data):
    data = data.assign(old=data.age > 60, stage=data.index % 3)
    table = fit(data, "ns(age, 2) + exp(x) + g + old + C(stage)").baseline_table()
    own = data.query("R == 1 and treat == 0")
    q1, q2, q3 = own.age.quantile([0.25, 0.5, 0.75])

    def share(rows):
        return f"{rows.sum()} ({rows.mean():.1%})"

    assert list(table) == ["Treated: treat = 1", CONTROL, EXTERNAL]
    assert list(table.loc["Patients", "n"]) == ["120", "120", "360"]
    found = table[CONTROL]
    assert found["age", "mean (SD)"] == f"{own.age.mean():.1f} ({own.age.std():.1f})"
    assert found["age", "median (Q1, Q3)"] == f"{q2:.1f} ({q1:.1f}, {q3:.1f})"
    assert found["x", "mean (SD)"].startswith(f"{own.x.mean():.2f}")
    assert found["g", "b, n (%)"] == share(own.g == "b")
    assert found["old"].to_dict() == {"1, n (%)": share(own.old)}
    assert found["stage", "2, n (%)"] == share(own.stage == 2)


def test_filled_in_covariates_count_as_missing(data):
    # Shuffled, and with external rows that are dropped, so that positions matter.
    data = data.sample(frac=1, random_state=0)
    data = data.assign(age=data.age.where(data.age < 70), g=data.g.where(data.x < 1.5))
    found = fit(data, "age + g", missing="impute").baseline_table()[CONTROL]
    own = data.query("R == 1 and treat == 0")
    assert found["age", "mean (SD)"] == f"{own.age.mean():.1f} ({own.age.std():.1f})"
    assert found["age", "missing, n"] == str(own.age.isna().sum())
    for level, count in own.g.value_counts().items():
        assert found["g", f"{level}, n (%)"] == f"{count} ({count / own.g.count():.1%})"


@pytest.mark.parametrize(("size", "withheld"), [(4, 5), (5, 1), (19, 1), (20, 0)])
def test_a_small_group_gives_away_no_patient(size, withheld):
    known = dict.fromkeys(("covariate_shift", "concept_shift"), ecb.Known(ratio=1))
    result = fit(simulated(n_external=size), "x + g", source="R", **known)
    assert (result.baseline_table()[EXTERNAL] == "–").sum() == withheld


def test_columns_go_by_their_labels_and_sources_by_their_names(data):
    data = data.assign(R=np.where(data.R, "1", np.where(data.index % 2, "EU", "US")))
    data.attrs["labels"] = {"x": "Size", "age": "Size", "g": "Region", 3: None}
    table = fit(data, "x + age + g", sources="separate", trial=1).baseline_table()
    assert list(table)[2:] == ["External: EU", "External: US"]
    names = ["Patients", "Size (x)", "Size (age)", "Region"]
    assert list(table.index.unique("variable")) == names


def test_long_data_count_patients(data):
    rng = np.random.default_rng(1)
    visits = [
        data.assign(week=w, y=data.y + rng.normal(size=len(data))) for w in (1, 2)
    ]
    long = pd.concat(visits).reset_index(names="id")
    table = fit(long, id="id", visit="week").baseline_table()
    pd.testing.assert_frame_equal(table, fit(data).baseline_table())
