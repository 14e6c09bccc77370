"""A plan with published studies, from the command line."""

import pytest

import ecborrow as ecb
from tests.support import simulated

STUDIES = ecb.Published({"mean": [0.55, 0.1, 0.2, 0.45, 0.3], "std_err": [0.1] * 5})


def plan(**options):
    return ecb.Plan("y ~ x", treatment="treat", published=STUDIES, **options)


@pytest.mark.parametrize("extension", ["csv", "dta"])
@pytest.mark.parametrize(("name", "labels"), [("R", (0, 1)), ("STUDYID", ("B", "A"))])
def test_external_rows_in_a_file_are_refused(fit, direct, extension, name, labels):
    data = simulated()[["R", "treat", "x", "y"]]
    named = data.drop(columns="R").assign(**{name: [labels[r] for r in data.R]})
    path = fit.save(named, f"all.{extension}")
    assert "seem to be external" in fit.refusal(path, plan=plan())
    result = fit.json(path, plan=plan(subset=f"{name} == {labels[1]!r}"))
    assert result["estimates"] == direct(data[data.R == 1], plan())["estimates"]
