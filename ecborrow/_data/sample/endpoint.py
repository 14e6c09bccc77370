"""One frame's outcomes as an endpoint, which is given its groups and its designs."""

from collections.abc import Callable

import numpy as np

from ecborrow._core.arrays import Ints
from ecborrow._core.endpoints.base import Endpoint
from ecborrow._core.endpoints.observed import Group, Observed
from ecborrow._core.glm.design import Design
from ecborrow._core.places import EXTERNAL, Places, codes_by_mean
from ecborrow._data.checks.sizes import arm_title
from ecborrow._data.formulas.resolved import Formulas
from ecborrow._data.options.specification import Specification
from ecborrow._data.patients.arms import ArmLabels
from ecborrow._data.patients.outcomes import observed_parts
from ecborrow._data.sample.designs import design_of
from ecborrow._formula.evaluation import Evaluator


def named_groups(places: Places, labels: ArmLabels) -> list[Group]:
    """The treated arms, the control arm, then the external rows; none is empty."""
    groups = [
        Group(mean.label, arm_title(labels, code), places.in_arm(code))
        for mean, code in codes_by_mean(labels.treated).items()
    ]
    if places.source.max() > EXTERNAL:
        groups += [
            Group(
                f"external[{name}]", f"the source '{name}'", places.source == at, True
            )
            for at, name in enumerate(labels.external_sources, EXTERNAL)
        ]
    else:
        groups.append(Group("external", "the external source", places.external, True))
    return [group for group in groups if group.rows.any()]


def read_endpoint(
    spec: Specification,
    formulas: Formulas,
    labels: ArmLabels,
    values: Evaluator,
    places: Places,
    onsets: Ints | None,
    outcome: Callable[[], Design] | None = None,
) -> Endpoint:
    """`outcome` gives the outcome model's design, where one is shared with the fit."""

    def design(name: str) -> Design:
        if name == "outcome":
            return outcome() if outcome else design_of(formulas.outcome, values)
        if not len(rows := np.flatnonzero(places.external)):
            return Design.intercept_only(len(places))
        external = Evaluator(values.table.take(rows), values.functions)
        # No fit reads a trial row here, so each may repeat an external one.
        return design_of(formulas.external[name], external).take(
            places.external.cumsum() - 1
        )

    left = formulas.left
    return spec.endpoint.read(
        Observed(
            name=left.text,
            parts=observed_parts(left, values),
            places=places,
            options=spec.arguments(),
            groups=named_groups(places, labels),
            design=design,
            at=left.visit_at(spec.at),
            until=left.borrowed_visit(spec),
            keys=left.visit_keys,
            onsets=onsets,
        )
    )
