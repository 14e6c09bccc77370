"""How the sources differ, before any fit: the numbers behind `plot_shift`."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter
from scipy.special import ndtri

from ecborrow._core.arrays import Floats, Ints, Mask
from ecborrow._core.glm.families import BINOMIAL
from ecborrow._core.outcome import fit_outcome
from ecborrow._core.sample import Sample
from ecborrow._core.sources.base import no_external_rows
from ecborrow._data.formulas.left_side import ANALYSED_VALUE
from ecborrow._data.sample.endpoint import read_endpoint
from ecborrow._data.study import Study
from ecborrow._diagnostics.covariates import Covariate, covariates, level_name
from ecborrow._formula.evaluation import Evaluator
from ecborrow._formula.values import Column
from ecborrow._shared.labels import label

_MOST_PROJECTED = 20_000
_FEWEST_POINTS = 20
_GRID = 400
_CELLS = 120
_QUANTILES = [0.05, 0.25, 0.5, 0.75, 0.95]


class Components(NamedTuple):
    """Two scores for each row, by source, and each component's share of variance."""

    scores: tuple[Floats, Floats]
    explained: Floats


class Density(NamedTuple):
    """On a grid. Above its `levels` lie about 90% and 50% of the source's rows."""

    centres: Floats
    heights: Floats
    levels: Floats


class Distribution(NamedTuple):
    """Each source's share of rows at or below each of `values`."""

    name: str
    values: Floats
    shares: Floats


class ControlOutcomes(NamedTuple):
    """The control rows of both sources; `group` counts up from 0 with the score."""

    y: Floats
    trial: Mask
    group: Ints
    name: str


class OutcomeCell(NamedTuple):
    """One source's controls in a group: a share with its limits, or five quantiles."""

    size: int
    summary: Floats


class SourceComparison(NamedTuple):
    """`outcomes` has, for each group, the trial's cell and then the external one."""

    sizes: tuple[int, int]
    components: Components | None
    densities: list[Density]
    shares: pd.DataFrame
    distributions: list[Distribution]
    outcomes: list[list[OutcomeCell]]
    outcome_name: str
    is_share: bool


def compare_sources(study: Study) -> SourceComparison:
    if study.sample.places.trial.all():
        raise no_external_rows("shift", study.sample)
    variables, trial = covariates(study), study.sample.places.trial
    components = principal_components(variables, trial)
    controls = control_outcomes(study)
    is_share = study.sample.family is BINOMIAL
    sources = (controls.trial, ~controls.trial)

    def cell(rows: Mask) -> OutcomeCell:
        if not len(y := controls.y[rows]):
            return OutcomeCell(0, y)
        return OutcomeCell(
            len(y), _share(y) if is_share else np.quantile(y, _QUANTILES)
        )

    return SourceComparison(
        sizes=(int(trial.sum()), int((~trial).sum())),
        components=components,
        densities=list(densities(components)) if components else [],
        shares=level_shares(list(filter(is_discrete, variables)), trial),
        distributions=[distribution(v, trial) for v in variables if not is_discrete(v)],
        outcomes=[
            [cell((controls.group == at) & rows) for rows in sources]
            for at in range(controls.group.max() + 1)
        ],
        outcome_name=controls.name,
        is_share=is_share,
    )


def is_discrete(covariate: Covariate) -> bool:
    values = covariate.values
    if isinstance(values, pd.Categorical):
        return True
    return bool(((values == values.min()) | (values == values.max())).all())


def level_shares(discrete: list[Covariate], trial: Mask) -> pd.DataFrame:
    """Each level of a factor, and the higher value of a two-valued number."""
    names, shares = [], []
    for name, values in discrete:
        if isinstance(values, pd.Categorical):
            names += [level_name(name, level) for level in values.categories]
            width = len(values.categories)
            counts = [
                np.bincount(values.codes[r], None, width) for r in (trial, ~trial)
            ]
            shares += list(np.transpose([count / count.sum() for count in counts]))
        else:
            top = values.max()
            names.append(name if top == 1 else level_name(name, label(top)))
            shares.append([np.mean(values[rows] == top) for rows in (trial, ~trial)])
    return pd.DataFrame(shares, names, ["trial", "external"], dtype=float)


def distribution(covariate: Covariate, trial: Mask) -> Distribution:
    """Exact at up to 400 quantiles of each source, which is finer than a plot."""
    groups = [np.sort(covariate.values[rows]) for rows in (trial, ~trial)]
    picks = [g[np.linspace(0, len(g) - 1, _GRID).round().astype(int)] for g in groups]
    values = np.union1d(*picks)
    shares = [np.searchsorted(g, values, side="right") / len(g) for g in groups]
    return Distribution(covariate.name, values, np.array(shares))


def principal_components(variables: list[Covariate], trial: Mask) -> Components | None:
    """Of the pooled, standardized covariates.

    None if they lie on a line, or on too few points to have a density. A large source
    is represented by a fixed random sample, weighted to its size.
    """
    rng = np.random.default_rng(0)
    sources = [np.flatnonzero(rows) for rows in (trial, ~trial)]
    picks = [
        rng.choice(rows, min(len(rows), _MOST_PROJECTED), replace=False)
        for rows in sources
    ]
    rows = np.concatenate(picks)
    sizes = np.array([len(pick) for pick in picks])
    weights = np.repeat([len(source) for source in sources] / sizes, sizes) / len(trial)

    columns = [c for _, values in variables for c in _scaled(values[rows], weights)]
    if len(columns) < 2:
        return None
    matrix = np.transpose(columns)
    total = (weights @ np.square(matrix)).sum()
    variances, directions = np.linalg.eigh((matrix.T * weights) @ matrix)
    variances, directions = variances[:-3:-1], directions[:, :-3:-1]
    if variances[1] < 1e-8:
        return None
    scores = matrix @ directions
    if len(np.unique(scores[:, 0].round(6))) < _FEWEST_POINTS:
        return None
    in_trial, external = np.split(scores, sizes[:1])
    # A component's sign is arbitrary: put the trial to the right and above.
    signs = np.where(in_trial.mean(axis=0) < external.mean(axis=0), -1, 1)
    return Components((in_trial * signs, external * signs), variances / total)


def densities(components: Components) -> Iterator[Density]:
    """Each source's smoothed scores, on one grid."""
    ends = np.concatenate([np.quantile(s, [0.01, 0.99], 0) for s in components.scores])
    margin = 0.15 * np.ptp(ends, axis=0) + 0.5
    edges = np.linspace(ends.min(0) - margin, ends.max(0) + margin, _CELLS + 1).T
    centres = (edges[:, 1:] + edges[:, :-1]) / 2
    for scores in components.scores:
        counts = np.histogramdd(scores, list(edges))[0]
        scott = scores.std(axis=0) * len(scores) ** (-1 / 6) / np.diff(edges)[:, 0]
        density = gaussian_filter(counts, np.clip(scott, 1.5, 20), mode="constant")
        # The densest cells that hold each share of the rows, not of their smoothing.
        order = np.argsort(-density, axis=None)
        held = np.cumsum(counts.ravel()[order]) / counts.sum()
        levels = 0.98 * density.ravel()[order[np.searchsorted(held, [0.9, 0.5])]]
        yield Density(centres, density, np.unique(levels))


def _scaled(values: Column, weights: Floats) -> Iterator[Floats]:
    """Centred columns with a variance of 1 in each direction that they span.

    A level's indicator is divided by the root of its share. Standardizing it instead
    would make any factor's own levels the leading components.
    """
    if isinstance(values, pd.Categorical):
        for code in np.unique(values.codes):
            share = weights @ (has_level := values.codes == code)
            yield (has_level - share) / np.sqrt(share)
    elif spread := np.ptp(values):
        column = (values - values[0]) / spread
        column -= weights @ column
        yield column / np.sqrt(weights @ np.square(column))


def control_outcomes(study: Study) -> ControlOutcomes:
    """Group the controls by deciles of the outcome model, fitted on them all.

    The left side is evaluated again on the controls alone, as one like `scale(y)`
    would carry the treated outcomes with it. Tied predictions share a group.
    """
    controls = np.flatnonzero(study.sample.places.untreated)
    places, outcome = study.sample.places[controls], study.sample.outcome.take(controls)
    endpoint = study.sample.endpoint.as_borrowed.of_controls(study.sample.places)
    if study.formulas.left.value != ANALYSED_VALUE:
        values = Evaluator(study.patients.columns.take(controls), study.spec.functions)
        endpoint = read_endpoint(
            study.spec, study.formulas, study.labels, values, places, onsets=None
        )
    sample = Sample(endpoint, places, (), outcome)
    y, score = sample.value.values, fit_outcome(sample, places.untreated).mean.values
    # Rounding must not split the rows that have one prediction.
    score = np.round((score - score[0]) / (np.ptp(y) or 1), 9)
    edges = np.unique(np.quantile(score, np.arange(1, 11) / 10, method="inverted_cdf"))
    group = np.searchsorted(edges, score)
    return ControlOutcomes(y, places.trial, group, endpoint.words.value_name)


def _share(y: Floats) -> Floats:
    """With Wilson's 95% limits, which keep a width where a group has no events."""
    share, pull = y.mean(), ndtri(0.975) ** 2 / len(y)
    reach = np.sqrt(pull * share * (1 - share) + pull**2 / 4)
    return np.r_[share, (share + pull / 2 + np.array([-reach, reach])) / (1 + pull)]
