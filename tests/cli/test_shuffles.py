"""`--shuffles` puts an exact test in the summary, the JSON and the report."""

import numpy as np
import pandas as pd
import pytest

import ecborrow as ecb
from tests.support import simulated


@pytest.mark.parametrize("inflation", [None, 2])
def test_it_is_pythons_test_with_a_fixed_seed(fit, inflation):
    data, options = (
        simulated(n_trial=60),
        {"treatment": "treat", "concept_shift": "R ~ x"},
    )
    plan = ecb.Plan("y ~ x", max_inflation=inflation, **options)
    expected = plan.fit(data).randomization_test(99, seed=0, capped=bool(inflation))
    arguments = fit.save(data, "data.csv"), "--shuffles", 99
    test = fit.json(*arguments, plan=plan)["randomization_test"]["effect"]
    assert test["pvalue"] == pytest.approx(expected.pvalue)
    assert test["max_inflation"] == inflation
    if inflation:
        _, summary = fit.run(*arguments, "--report", "report.html", plan=plan)
        page = (fit.folder / "report.html").read_text(encoding="utf-8")
        for text in (" ".join(summary.split()), page):
            assert f"The exact cap gives p = {expected.pvalue:.3f}" in text
        assert "--shuffles 99" in page


def test_too_few_are_refused_before_any_file_is_read(fit):
    assert "at least 19" in fit.refusal("absent.csv", "--shuffles", 5)


@pytest.mark.parametrize(("responders", "is_confirmed"), [(14, False), (21, True)])
def test_the_conclusion_says_if_the_exact_test_disagrees(fit, responders, is_confirmed):
    y = np.r_[np.arange(24) < responders, np.arange(6) < 1]
    data = pd.DataFrame({"treat": [1] * 24 + [0] * 6, "y": 1 * y})
    studies = ecb.Published({"n": [100] * 5, "events": [20, 22, 25, 27, 23]})
    options = {"family": "binomial", "published": studies, "max_inflation": 2}
    plan = ecb.Plan("y ~ 1", treatment="treat", **options)
    arguments = fit.save(data, "data.csv"), "--shuffles", 999, "--report", "r.html"
    summary = " ".join(fit.run(*arguments, plan=plan)[1].split())
    page = (fit.folder / "r.html").read_text(encoding="utf-8")
    assert "The result is statistically significant" in page
    assert ("Do not rely on this: it rests on" not in page) == is_confirmed
    assert ("does not confirm the finding" not in summary) == is_confirmed
