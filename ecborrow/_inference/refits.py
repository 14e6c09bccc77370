"""The same study with its endpoint changed: another time, say."""

from collections.abc import Callable
from dataclasses import replace

from ecborrow._core.analysis import Analysis, analyse
from ecborrow._core.endpoints.base import Endpoint
from ecborrow._core.options import FitOptions
from ecborrow._core.working_models import fit_working_models

# Each point of a curve is a refit, so a study of more rows than this gets fewer.
LARGE_STUDY = 50_000


def refit(
    analysis: Analysis,
    change: Callable[[Endpoint], Endpoint],
    options: FitOptions | None = None,
) -> Analysis:
    """No formula is evaluated again.

    Published studies are left out, as they describe the analysed endpoint alone.
    """
    sample = replace(analysis.sample.with_endpoint(change), published=None)
    models = fit_working_models(sample, reuse=replace(analysis.models, outcomes={}))
    return analyse(sample, options or analysis.options, models)
