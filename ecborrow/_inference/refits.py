"""The same study with its endpoint changed: another time, say."""

from collections.abc import Callable
from dataclasses import replace

from ecborrow._core.analysis import Analysis, analyse
from ecborrow._core.endpoints.base import Endpoint
from ecborrow._core.options import FitOptions
from ecborrow._core.working_models import fit_working_models


def refit(
    analysis: Analysis,
    change: Callable[[Endpoint], Endpoint],
    options: FitOptions | None = None,
) -> Analysis:
    """`change` is applied to a validation sample too. No formula is evaluated again.

    Published studies are left out, as they describe the analysed endpoint alone.
    """
    sample, later = analysis.sample, analysis.sample.validation
    if later is not None and later.endpoint is not None:
        later = later._replace(endpoint=change(later.endpoint))
    endpoint = change(sample.endpoint)
    sample = replace(sample, endpoint=endpoint, validation=later, published=None)
    models = fit_working_models(sample, reuse=replace(analysis.models, outcomes={}))
    return analyse(sample, options or analysis.options, models)
