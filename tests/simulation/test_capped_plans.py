"""A simulation says when its plan is capped."""

import numpy as np
import pytest

import ecborrow as ecb

SCENARIO = ecb.scenarios.hybrid(effect=0.5)


def plan(**options):
    return ecb.Plan("y ~ x", treatment="treat", concept_shift="R ~ x", **options)


def characteristics(**options):
    return ecb.operating_characteristics(
        SCENARIO, plan(**options), drifts=[0, 0.3], effects=[0], reps=3, seed=1
    )


def words(found):
    return " ".join(repr(found).split())


def guides(axes):
    return [line.get_ydata()[0] for line in axes.lines if line.get_zorder() == 0]


def test_a_simulation_states_the_cap_at_its_own_level():
    found = ecb.simulate(SCENARIO, plan(max_inflation=3), reps=2, seed=1, alpha=0.1)
    assert "capped at 15% on each side" in words(found)
    assert "cap" not in words(ecb.simulate(SCENARIO, plan(), reps=2, seed=1))


@pytest.mark.parametrize(
    ("options", "text", "lines"),
    [
        ({"max_inflation": 2}, "capped at 5% on each side", [0.05, 0.1]),
        ({"max_inflation": 3, "alternative": "larger"}, "at 15%", [0.05, 0.15]),
    ],
)
def test_characteristics_state_and_draw_the_cap(options, text, lines):
    table = characteristics(**options)
    figure = table.plot()
    assert text in words(table)
    assert text in figure.get_suptitle()
    assert guides(figure.axes[0]) == pytest.approx(lines)
    assert figure.axes[0].get_ylim()[1] > lines[-1]


@pytest.mark.parametrize("inflation", [None, 40])
def test_no_cap_is_claimed_where_none_binds(inflation):
    table = characteristics(max_inflation=inflation)
    assert not table.notes
    assert guides(table.plot().axes[0]) == [0.05]


@pytest.mark.filterwarnings("ignore::ecborrow.BorrowingWarning")
def test_a_sample_size_states_and_draws_the_cap():
    capped = plan(max_inflation=2, alpha=0.025, alternative="larger")
    size = ecb.sample_size(
        SCENARIO, capped, drifts=[0], size_range=(400, 500), reps=4, seed=1
    )
    assert "capped at 5% at any drift" in size.notes[-1]
    assert guides(size.plot().axes[1]) == pytest.approx([0.025, 0.05])


def test_a_fits_plots_say_which_interval_is_capped():
    result = plan(max_inflation=2).fit(SCENARIO.draw(np.random.default_rng(1)))
    rows = [
        label.get_text() for label in result.plot_forest().axes[0].get_yticklabels()
    ]
    assert [row for row in rows if "capped" in row] == ["shrinkage (capped)"]
    legend = result.plot_sensitivity([0, 0.1]).legends[0]
    assert "its capped 95% interval" in [text.get_text() for text in legend.texts]
