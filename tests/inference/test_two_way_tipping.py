"""A delta for the controls' imputed outcomes too."""

import numpy as np
import pytest

import ecborrow as ecb
from ecborrow._core.analysis import analyse
from ecborrow._core.estimands import TREATED_MEAN
from ecborrow._inference import missing_sensitivity as module
from tests.incomplete import WIDE, with_gaps, with_visits
from tests.output.figures import faults
from tests.support import fit, simulated

SHIFTS = {"covariate_shift": "R ~ x", "concept_shift": "R ~ x + outcome()"}


@pytest.mark.parametrize("slopes", ["separate", "common"])
def test_a_pair_is_the_fit_of_the_outcomes_so_moved(slopes):
    """Its weight depends on the errors, so this compares the augmented estimate."""
    frames = [with_gaps(simulated(seed)) for seed in (0, 1)]
    options = {"slopes": slopes, **SHIFTS}
    result = fit(frames[0], validation=frames[1], missing="impute", **options)
    start = module._with_controls_shifted(result._analysis, -0.7)
    sample, models = module._moved(start.sample, start.models, TREATED_MEAN, 0.4)
    moved = analyse(sample, result._analysis.options, models)
    assert result.missing_sensitivity(0.4, -0.7).estimate.item() == pytest.approx(
        moved.shrunk.values[-1]
    )

    def by_hand(data, slopes):
        values = fit(
            data, missing="impute", slopes=slopes
        )._analysis.sample.value.values
        return data.assign(y=values + data.y.isna() * np.where(data.treat, 0.4, -0.7))

    # A validation sample's treated rows are in no model.
    later = by_hand(frames[1], "separate")
    filled = fit(by_hand(frames[0], slopes), validation=later, **options)
    for name in ("trial_only", "augmented"):
        expected = filled.estimates.estimate[name]
        np.testing.assert_allclose(moved.estimates[name].values, expected)


def test_a_row_for_each_pair_and_the_old_table_without_control():
    result = fit(
        with_gaps(simulated(family="binomial")), family="binomial", missing="impute"
    )
    table = result.missing_sensitivity([0, 1], control=[-1, 0, 1])
    assert table.index.names == ["delta", "control"]
    assert table.xs(0, level="control").equals(result.missing_sensitivity([0, 1]))
    assert (np.diff(table.estimate[0]) < 0).all()
    with pytest.raises(ecb.EcborrowError, match="control must be a finite number"):
        result.missing_sensitivity(0, control="high")


def test_the_controls_delta_leaves_the_treated_values_as_they_were():
    data = with_visits().query("R == 1")
    left = ecb.Intercurrent("Left", "jump_to_reference")
    result = ecb.Model(
        f"{WIDE} ~ 1", data, treatment="treat", source=False, intercurrent=[left]
    ).fit()
    shares = data.v3.isna().groupby(data.treat).mean()
    moved = result.missing_sensitivity(2, control=3).estimate.item()
    assert moved - result.params["effect"] == pytest.approx(shares @ [-3, 2])


def test_the_plots_border_passes_through_the_tipping_delta():
    result = fit(with_gaps(simulated()), missing="impute")
    tip = result.tipping_delta()
    figure = result.plot_tipping(np.linspace(-2, 2, 5) * abs(tip), [-1, 0, 1])
    (region,) = figure.axes[0].collections[0].get_paths()
    assert region.contains_point((0.98 * tip, 0.001))
    assert not region.contains_point((1.02 * tip, 0.001))
    assert faults(figure) == []
    with pytest.raises(ecb.EcborrowError, match="at least two values"):
        result.plot_tipping(0)
    with pytest.raises(ecb.EcborrowError, match="imputes no outcome"):
        fit(simulated()).plot_tipping()


def test_the_report_tabulates_the_refits_on_both_sides_of_the_tipping_point():
    result = fit(with_gaps(simulated()), missing="impute", concept_shift="R ~ x")
    frame = result.to_frame()
    rows = frame[frame.table.str.contains("arm's delta")].set_index("stat_name")
    deltas = rows.variable["estimate"].astype(float)
    expected = result.missing_sensitivity(deltas)
    for name in expected:
        np.testing.assert_allclose(rows.stat[name], expected[name])
    assert deltas.min() < result.tipping_delta() < deltas.max()


def test_the_tipping_point_of_borrowing_is_not_taken_for_that_of_missing_outcomes():
    trial = with_gaps(simulated()).query("R == 1")
    model = ecb.Model("y ~ x", trial, treatment="treat", source=False, missing="impute")
    with pytest.warns(ecb.BorrowingWarning, match="use tipping_delta"):
        assert model.fit().tipping_point() == np.inf


@pytest.mark.filterwarnings("ignore:There (is|are) only")
def test_an_infinite_tipping_point_that_only_walds_interval_gives():
    trial = {"treat": [1] * 24 + [0] * 6, "y": [1] * 14 + [0] * 15 + [1]}
    studies = ecb.Published({"n": [100] * 5, "events": [20, 22, 25, 27, 23]})
    plan = ecb.Plan("y ~ 1", treatment="treat", family="binomial", published=studies)
    result = plan.fit(trial)
    assert result.effects.lower["trial_only"] < 0
    with pytest.warns(ecb.BorrowingWarning, match="use tipping_drift"):
        assert result.tipping_point() == np.inf
