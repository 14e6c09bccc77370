"""One colour means one group, or one estimator, in every plot."""

import re
from itertools import combinations

import numpy as np
from matplotlib.colors import same_color, to_rgb

import ecborrow as ecb
from ecborrow._output.plots import palette
from tests.support import ROOT, fit, simulated

TREATED, CONTROL = palette.TREATED_COLOURS[0], palette.CONTROL_COLOUR
ESTIMATORS = palette.ESTIMATOR_COLOURS
# Machado, Oliveira and Fernandes (2009), at full severity, for linear RGB.
EYES = {
    "usual": np.eye(3),
    "protan": [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    "deutan": [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
    "tritan": [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
}
TO_XYZ = np.array([[0.434, 0.376, 0.190], [0.213, 0.715, 0.072], [0.018, 0.109, 0.873]])
SEEN_TOGETHER = [
    [
        *palette.TREATED_COLOURS,
        CONTROL,
        *palette.EXTERNAL_COLOURS,
        ESTIMATORS["shrinkage"],
    ],
    [palette.TRIAL_COLOUR, CONTROL, palette.EXTERNAL_COLOUR, palette.WEIGHTED_COLOUR],
    [*ESTIMATORS.values()],
]


def lab(colour, eye):
    rgb = np.array(to_rgb(colour))
    linear = np.where(rgb > 0.04045, ((rgb + 0.055) / 1.055) ** 2.4, rgb / 12.92)
    xyz = TO_XYZ @ np.clip(np.dot(eye, linear), 0, 1)
    x, y, z = np.where(xyz > 0.008856, np.cbrt(xyz), 7.787 * xyz + 16 / 116)
    return np.array([116 * y - 16, 500 * (x - y), 200 * (y - z)])


def test_no_colour_has_two_meanings():
    meanings = [colour for colours in SEEN_TOGETHER for colour in colours]
    assert len(set(meanings)) == len(meanings) - 3  # three are in two lists


def test_colours_of_one_plot_differ_for_every_reader():
    """A distance of 2 in CIELAB is just visible, and 10 is plain."""
    too_close = [
        (name, one, other)
        for name, eye in EYES.items()
        for colours in SEEN_TOGETHER
        for one, other in combinations(colours, 2)
        if np.linalg.norm(lab(one, eye) - lab(other, eye)) < 10
    ]
    assert too_close == []


def test_only_the_palette_names_a_colour_that_is_not_grey():
    literal = re.compile(r"\"(#[0-9A-Fa-f]{6}|C\d|tab:\w+|red|green|blue|orange)\"")
    strays = [
        (path.name, colour)
        for path in (ROOT / "ecborrow").rglob("*.py")
        if path.name != "palette.py"
        and "matplotlib" in (text := path.read_text("utf-8"))
        for colour in literal.findall(text)
        if len(set(to_rgb(colour))) > 1
    ]
    assert strays == []


def assert_colours(axes, expected):
    drawn = {line.get_label(): line.get_color() for line in axes.lines}
    assert [
        n for n, colour in expected.items() if not same_color(drawn[n], colour)
    ] == []


def test_each_group_has_its_colour_in_every_plot():
    data = simulated(n_arms=3).assign(later=simulated(1).y)
    second = {"treat = 2": palette.TREATED_COLOURS[1]}
    shrunk = {"control, with borrowing": ESTIMATORS["shrinkage"]}
    survival = fit(data, "x", "Surv(age, g != 'a')", control=0, horizon=60)
    assert_colours(
        survival.plot_survival().axes[0],
        {"treat = 1": TREATED, "treat = 0 (control)": CONTROL, **second, **shrunk}
        | {"external": palette.EXTERNAL_COLOUR},
    )
    visits = fit(data, "x", "cbind(y, later)", control=0)
    assert_colours(
        visits.plot_visits(arm=2).axes[0],
        {"control, trial only": CONTROL, **second, **shrunk},
    )
    assert_colours(
        visits.plot_balance().axes[0],
        {"Before weighting": palette.EXTERNAL_COLOUR}
        | {"After weighting": palette.WEIGHTED_COLOUR},
    )
    everyone, controls = visits.plot_overlap().axes
    assert same_color(controls.containers[0][0].get_facecolor()[:3], CONTROL)
    trial, external = everyone.containers
    assert same_color(trial[0].get_facecolor()[:3], palette.TRIAL_COLOUR)
    assert same_color(external[0].get_facecolor()[:3], palette.EXTERNAL_COLOUR)


def test_each_estimator_has_its_colour_in_every_plot(data):
    result = fit(data, baseline="unadjusted")
    assert_colours(result.plot_sensitivity([-0.1, 0.1]).axes[0], ESTIMATORS)
    interim = fit(data, looks=ecb.Looks([0.5, 1], size=480), look=1)
    assert_colours(
        interim.plot_looks().axes[0],
        {"Trial alone": ESTIMATORS["trial_only"]}
        | {"With borrowing": ESTIMATORS["shrinkage"]},
    )
