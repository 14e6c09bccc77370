"""With published studies, nothing speaks of external rows or of their models."""

import re

import pytest

import ecborrow as ecb
from tests.support import simulated

TRIAL = simulated(n_trial=60, n_external=0)
STUDIES = {
    "study": ["Ames", "Bly", "Cole", "Dunn", "Ezra"],
    "n": [80, 150, 60, 200, 90],
    "mean": [0.55, 0.1, 0.2, 0.45, 0.3],
    "sd": [1.2, 1.3, 1.1, 1.25, 1.0],
    "x": [0.6, 0.2, 0.4, 0.5, 0.3],
}
NO_EVENTS = {"study": STUDIES["study"], "n": STUDIES["n"], "events": [0] * 5}
UNTRUE = re.compile(r"external (row|patients)|shift|[bB]alance|overlap|validation|IPW")


def fit(outcome, studies, heterogeneity=None, **options):
    published = ecb.Published(studies, heterogeneity)
    plan = ecb.Plan(outcome, treatment="treat", published=published, **options)
    return plan.fit(TRIAL)


def test_the_summary_and_the_report_show_the_studies(tmp_path):
    result = fit("y ~ x", STUDIES, interval="wald")
    result.report(path := tmp_path / "report.html")
    page = re.sub(
        r"(?s)<style.*?</style>|<[^>]*>", " ", path.read_text(encoding="utf-8")
    )
    worth = f"as precise as {result.borrowed.effective_size:.0f} patients"
    for shown in (page, str(result.summary())):
        text = " ".join(shown.split())
        assert all(
            part in text for part in (*STUDIES["study"], worth, "Paule and Mandel")
        )
        assert not UNTRUE.findall(text)
    labels = result.plot_forest(studies=True).axes[0].get_yticklabels()
    assert [label.get_text() for label in labels][4:7] == [
        "Ezra",
        "Their forecast",
        "This trial's controls",
    ]


@pytest.mark.filterwarnings("ignore::ecborrow.BorrowingWarning")
@pytest.mark.parametrize(
    ("arguments", "options", "expected"),
    [
        (("y ~ 1", STUDIES, 9), {}, "they are small or differ widely"),
        (("I(y > 0) ~ 1", NO_EVENTS), {"family": "binomial"}, "None could be made"),
    ],
)
def test_a_fit_that_gains_nothing_says_why(arguments, options, expected):
    text = " ".join(str(fit(*arguments, **options).summary()).split())
    assert expected in text
    assert not UNTRUE.findall(text)
