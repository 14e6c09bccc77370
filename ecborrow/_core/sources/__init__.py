"""A source of external controls offers a discrepancy from the trial's own estimate."""

from ecborrow._core.sources.base import Source
from ecborrow._core.sources.patients import ExternalPatients, SeparatePatients

# By the value of `sources=`.
SOURCES: dict[str, type[Source]] = {
    "pooled": ExternalPatients,
    "separate": SeparatePatients,
}
