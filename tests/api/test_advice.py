"""Advice in a message or a report can be followed, and appears where it applies."""

import re

import numpy as np
import pandas as pd
import pytest

import ecborrow as ecb
from ecborrow._output.report.sentences import balance


def test_the_condition_offered_for_treated_external_rows_cures_the_error():
    data = ecb.datasets.load_lalonde()
    data.loc[data.index[data.R == 0][:90], "treat"] = 1
    data["arm"] = np.where(data.pop("treat"), "drug", "placebo")
    options = {"treatment": "arm", "control": "placebo", "source": "R"}
    with pytest.raises(ecb.DataError, match="90 external rows") as error:
        ecb.Model("re78 ~ age", data, **options)
    condition = re.search("external_subset='(.*?)'", str(error.value))[1]
    model = ecb.Model("re78 ~ age", data, external_subset=condition, **options)
    assert len(model.fit().weights) == len(data) - 90


@pytest.mark.parametrize(
    ("events", "words"), [(1, "is only 1 event"), (4, "are only 4 events")]
)
def test_a_model_with_no_terms_is_not_told_to_drop_some(events, words):
    y = np.concatenate([np.arange(50) < events, np.arange(50) < 10])
    data = {"y": y, "treat": np.repeat([1, 0], 50)}
    plan = ecb.Plan("y ~ 1", treatment="treat", source=False, family="binomial")
    with pytest.warns(ecb.BorrowingWarning, match=f"{words} in the treated") as found:
        plan.fit(data)
    assert "fewer terms" not in str(found[0].message)


def test_the_report_names_a_difference_that_weighting_widened():
    table = pd.DataFrame(
        {"before": [-0.4, 0.5, 0.05], "after": [0.7, 0.2, 0.12]},
        index=["age", "size", "sex"],
    )
    assert "widened the difference in age. " in balance(table)
    assert "widened" not in balance(table.iloc[1:])
