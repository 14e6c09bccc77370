"""An endpoint turns what was observed into one analysed value a patient."""

from ecborrow._core.endpoints.base import Endpoint
from ecborrow._core.endpoints.complete import Complete
from ecborrow._core.endpoints.imputed import Imputed
from ecborrow._core.endpoints.rate import Rate
from ecborrow._core.endpoints.repeated_measures import Visits
from ecborrow._core.endpoints.survival.endpoint import Survival
from ecborrow._core.endpoints.survival.hazard import Hazard
from ecborrow._core.endpoints.survival.incidence import Incidence

# The first to claim a request gets it, and `Complete` claims any.
ENDPOINTS: list[type[Endpoint]] = [
    Hazard,
    Incidence,
    Survival,
    Visits,
    Rate,
    Imputed,
    Complete,
]
