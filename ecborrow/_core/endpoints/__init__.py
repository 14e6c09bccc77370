"""An endpoint turns what was observed into one analysed value a patient."""

from ecborrow._core.endpoints.base import Endpoint
from ecborrow._core.endpoints.complete import Complete

# By the function that marks each on a formula's left side.
ENDPOINTS: dict[str, type[Endpoint]] = {kind.function: kind for kind in (Complete,)}
