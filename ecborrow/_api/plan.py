"""An analysis fixed before the data are seen."""

import os
from collections.abc import Hashable, Sequence
from typing import Any, Self

from ecborrow._api.docstrings import with_arguments_of
from ecborrow._api.earlier import earlier_looks
from ecborrow._api.habits import answers_habits
from ecborrow._api.model import Model, fit_study
from ecborrow._api.results import Results
from ecborrow._core.options import FitOptions
from ecborrow._data.columns.frame import Originals
from ecborrow._data.formulas.resolved import written_expressions
from ecborrow._data.options import plan_file
from ecborrow._data.options.intercurrent import Intercurrent
from ecborrow._data.options.known import Known
from ecborrow._data.options.looks import Looks
from ecborrow._data.options.published import Published
from ecborrow._data.options.specification import Specification, fit_options
from ecborrow._data.study import build_study
from ecborrow._output.writing import require_plan_target, write_whole
from ecborrow._shared.calls import strict_options, warn
from ecborrow.errors import EcborrowError


@with_arguments_of(Model, Model.fit)
class Plan:
    """An analysis without data, which takes the options of `Model` and `Model.fit`.

    Examples
    --------
    >>> import ecborrow as ecb
    >>> plan = ecb.Plan("re_dif ~ age", treatment="treat", concept_shift="R ~ age")
    >>> plan.fit(ecb.datasets.load_lalonde()).nobs
    3212
    """

    @answers_habits
    @strict_options
    def __init__(
        self,
        outcome: str,
        *,
        treatment: str,
        covariate_shift: str | Known | None = None,
        concept_shift: str | Known | None = None,
        source: str | bool | None = None,
        trial: Hashable = None,
        control: Hashable = None,
        recalibrate: bool = True,
        family: Any = "gaussian",
        strata: str | Sequence[str] | None = None,
        missing: str = "raise",
        id: str | None = None,
        subset: str | None = None,
        trial_subset: str | None = None,
        external_subset: str | None = None,
        measure: str | None = None,
        horizon: float | None = None,
        censoring: str | None = None,
        visit: str | None = None,
        at: Hashable = None,
        sources: str = "pooled",
        score: str | None = None,
        learner: Any = "glm",
        outcomes: str | Sequence[str] | None = None,
        slopes: str = "separate",
        competing: str | None = None,
        intercurrent: Sequence[Intercurrent] | None = None,
        borrow_until: Hashable = None,
        published: Published | None = None,
        baseline: str = "trial_only",
        rule: str = "standardized",
        effect: str = "direct",
        contrast: str = "difference",
        cov_type: str = "HC2",
        max_inflation: float | None = None,
        augment: str | None = None,
        alpha: float = 0.05,
        null: float = 0,
        alternative: str = "two-sided",
        interval: str | None = None,
        looks: Looks | None = None,
    ) -> None:
        self._spec = Specification.of_call(locals())
        self._options = fit_options(self._spec, locals())
        # A formula that cannot be read should fail now, not when the data arrive.
        list(written_expressions(self._spec))

    @classmethod
    def _of(cls, spec: Specification, options: FitOptions) -> Self:
        """A fit's plan, less what belongs to one look."""
        plan = cls.__new__(cls)
        plan._spec, plan._options = spec, FitOptions(**options.arguments())
        return plan

    @property
    def options(self) -> dict[str, Any]:
        """Every argument by name, so that ``Plan(**plan.options)`` is the same plan."""
        return self._spec.arguments() | self._options.arguments()

    @property
    def fingerprint(self) -> str | None:
        """A SHA-256 digest of the options, to record before the data are seen.

        It ignores the spacing of formulas, and whether defaults were spelled out.
        It is None if the plan holds a function or learner of yours, as that could
        change unseen.
        """
        return plan_file.fingerprint(self._spec, self._options)

    @answers_habits
    @strict_options
    def fit(
        self,
        data: Any,
        validation: Any = None,
        *,
        look: int | None = None,
        earlier: Sequence[Any] = (),
    ) -> Results:
        """Run the plan.

        Parameters
        ----------
        data, validation : data frame
            As in `Model`.
        look, earlier
            For a plan with `looks`, as in `Model.fit`.

        Returns
        -------
        Results
        """
        before = earlier_looks(self._spec, self._options, look, earlier)
        originals = Originals.of(data, validation)
        study = build_study(self._spec, *originals)
        warn(study.cautions)
        return fit_study(study, self._options, originals, before)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the plan as TOML, whole or not at all.

        Parameters
        ----------
        path : str or path
            The file to write. An existing one is replaced only if it is a plan.

        Raises
        ------
        EcborrowError
            If the plan holds anything that `load` would refuse, such as a function.
        """
        plan_file.require_plain(self._spec)
        require_plan_target(path)
        write_whole(path, plan_file.to_toml(self._spec, self._options))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a plan file.

        Its formulas may use only column names, numbers, quoted labels, operators and
        the listed functions, so neither loading nor fitting it runs its author's code.

        Parameters
        ----------
        path : str or path
            A TOML file with ``format = 1``, whose other keys are arguments of `Plan`.

        Returns
        -------
        Plan

        Raises
        ------
        EcborrowError
            For an unknown key, a newer format, or a formula beyond those limits.
        """
        try:
            plan = cls(**plan_file.read_arguments(path))
            plan_file.require_plain(plan._spec)
        except EcborrowError as error:
            raise type(error)(f"Cannot use the plan file '{path}'. {error}") from None
        return plan

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Plan)
            and self.options == other.options
            and self._spec.functions == other._spec.functions
        )

    def __hash__(self) -> int:
        return hash((self._spec, self._options))

    def __repr__(self) -> str:
        defaults = Plan("y ~ 1", treatment="").options | {"outcome": None}
        given = [f"{k}={v!r}" for k, v in self.options.items() if v != defaults[k]]
        return f"Plan({', '.join(given)})"
