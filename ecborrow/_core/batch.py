"""Many replicates as one sample, which passes through the same `analyse`.

A batch does only what is listed here as known. It settles nothing that is in doubt:
such a replicate is marked, and its caller fits it alone.
"""

from collections.abc import Callable, Collection, Hashable, Sequence
from dataclasses import fields, replace
from typing import Any, TypeVar

import numpy as np

from ecborrow._core.analysis import Analysis, analyse
from ecborrow._core.arrays import Ints, Mask, shared
from ecborrow._core.glm.design import Design
from ecborrow._core.options import FitOptions
from ecborrow._core.places import Places
from ecborrow._core.sample import KnownShift, Sample, Validation
from ecborrow._core.working_models import WorkingModels, fit_working_models
from ecborrow.errors import EcborrowError

T = TypeVar("T")

# Rows times columns over a whole batch. More would not stay in the processor's cache.
_CELLS = 200_000
_FEWEST, _MOST = 8, 50
# With more rows overhead matters less, and a batch gains too little for its memory.
_MOST_ROWS = 2500
# A field that is not listed must be at its default.
_KNOWN_OPTIONS = {
    *("baseline", "rule", "effect", "contrast", "cov_type", "max_inflation"),
    *("augment", "alpha", "null", "alternative", "interval"),
    *("looks", "boundary"),
}
_KNOWN_FIELDS = {
    *("endpoint", "places", "treated_arms", "outcome", "covariate_shift"),
    *("concept_shift", "value_column", "validation", "recalibrate", "strata"),
    *("slopes", "published"),
}


def batch_size(sample: Sample, options: FitOptions) -> int:
    """How many replicates like this one to fit together; 1 if they cannot be."""
    if len(sample.all_places) > _MOST_ROWS or not _is_known(sample, options):
        return 1
    designs = (sample.outcome, sample.covariate_shift, sample.concept_shift)
    width = max(len(d.names) for d in designs if isinstance(d, Design))
    # The vectors of a fit weigh as much as a few more columns.
    size = _CELLS // (len(sample.all_places) * (width + 2))
    return min(size, _MOST) if size >= _FEWEST else 1


def _is_known(sample: Sample, options: FitOptions) -> bool:
    return (
        uses_only(options, _KNOWN_OPTIONS)
        and uses_only(sample, _KNOWN_FIELDS)
        and not sample.is_past_until
        and len(sample.endpoint.for_each_effect(len(sample.effects))) < 2
        and (sample.validation is None or sample.validation.endpoint is None)
        and sample.value.are_data
    )


def uses_only(record: Any, names: Collection[str]) -> bool:
    """Whether every other field of a dataclass is at its default."""
    others = (
        (getattr(record, f.name), f.default)
        for f in fields(record)
        if f.name not in names
    )
    return all(type(given) is type(usual) and given == usual for given, usual in others)


def resampled(sample: Sample, rows: Ints) -> Sample:
    """A replicate for each line of `rows`."""
    primary = rows[:, : len(sample.places)]
    return sample.take(rows, sample.endpoint.resampled_values(primary, sample.places))


def with_arms(sample: Sample, arms: Ints) -> Sample:
    """A replicate for each line of `arms`."""
    values = sample.endpoint.shuffled_values(arms, sample.places)
    return replace(sample, places=replace(sample.places, arm=arms), batch_values=values)


def layout(sample: Sample) -> Hashable:
    """What the samples of one batch must have in common."""

    def form(model: Design | KnownShift | None) -> Hashable:
        if isinstance(model, Design):
            return model.names, model.offset is None
        return model and model.is_ratio

    models = (sample.outcome, sample.covariate_shift, sample.concept_shift)
    sizes = len(sample.places), len(sample.all_places), sample.places.source.max()
    return sizes, sample.treated_arms, tuple(map(form, models))


def stacked(samples: Sequence[Sample]) -> Sample:
    """A replicate for each of these, which have one `layout`."""

    def model(each: list[Any]) -> Any:
        if isinstance(first := each[0], KnownShift):
            return replace(first, values=np.array([known.values for known in each]))
        return first and Design(
            np.stack([design.matrix.T for design in each], 1).transpose(1, 2, 0),
            np.array([design.centre for design in each]),
            first.names,
            _lines([design.offset for design in each]),
        )

    later = [sample.validation.places for sample in samples if sample.validation]
    if published := samples[0].published:
        designs = [one.published.covariates for one in samples if one.published]
        published = replace(published, covariates=model(designs))
    return replace(
        samples[0],
        published=published,
        batch_values=_lines([sample.value.values for sample in samples]),
        batch_events=_lines([sample.events for sample in samples]),
        places=_places([sample.places for sample in samples]),
        outcome=model([sample.outcome for sample in samples]),
        covariate_shift=model([sample.covariate_shift for sample in samples]),
        concept_shift=model([sample.concept_shift for sample in samples]),
        validation=Validation(_places(later)) if later else None,
        strata=_lines([sample.strata for sample in samples]),
    )


def _lines(each: list[Any]) -> Any:
    return None if each[0] is None else np.array(each)


def _places(each: list[Places]) -> Places:
    arm, source = _lines([p.arm for p in each]), _lines([p.source for p in each])
    return Places(shared(arm), shared(source))


def read_together(
    batch: Sample,
    options: FitOptions,
    read: Callable[[Analysis], Sequence[T | None]],
    size: int,
    *,
    reuse: WorkingModels | None = None,
    shrinkage_only: bool = False,
) -> list[T | None]:
    """What `read` finds for each replicate, or None if it must be fitted alone."""
    try:
        with np.errstate(over="raise", divide="ignore", invalid="ignore"):
            models = fit_working_models(batch, reuse=reuse)
            analysis = analyse(batch, options, models, shrinkage_only=shrinkage_only)
            if analysis.shrunk.values.ndim == 1:  # the replicates are all alike
                return [None] * size
            readings = read(analysis)
    except (EcborrowError, np.linalg.LinAlgError, FloatingPointError):
        return [None] * size
    regular = ~models.irregular & _finite(analysis)
    return [one if kept else None for one, kept in zip(readings, regular, strict=True)]


def _finite(analysis: Analysis) -> Mask:
    fits = [analysis, *analysis.parts.values()]
    values = [one.values for fit in fits for one in fit.estimates.values()]
    return np.isfinite(np.concatenate(values)).all(axis=0)
