"""Answers to the habits of statsmodels' users that have no meaning here."""

from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from ecborrow._core.hypothesis import Hypothesis
from ecborrow._shared.calls import AbsentError, outside_caller
from ecborrow.errors import EcborrowError

P = ParamSpec("P")
T = TypeVar("T")


def _each(names: str, advice: str) -> dict[str, str]:
    return dict.fromkeys(names.split(), advice)


_CLUSTERS = (
    "The standard errors take patients as independent, so they do not suit a "
    "cluster-randomized trial. For a patient's repeated rows use id= and visit=, and "
    "for sites within which patients were randomized use strata=."
)
_OPTIONS = {
    **_each(
        "weights var_weights",
        "Each trial patient counts once, and the external rows' weights are estimated "
        "by the shift models. To state those yourself, give covariate_shift= and "
        "concept_shift= as Known(...); result.weights shows them.",
    ),
    "freq_weights": (
        "Each row is one patient. If a column n counts patients, give each a row with "
        "data.loc[data.index.repeat(data['n'])]."
    ),
    **_each("cluster groups cov_kwds", _CLUSTERS),
    **_each(
        "offset exposure",
        "An exposure goes in the formula, as in 'events ~ age + offset(log(years))' "
        "with family='poisson'.",
    ),
    "use_t": (
        "The intervals are large-sample ones. For a small trial, fit with "
        "interval='score', or use result.randomization_test()."
    ),
    "formula": "Give it as the first argument, or to Model.from_formula(formula=...).",
}
OF_RESULTS = {
    **_each(
        "predict get_prediction fittedvalues fitted_values",
        "The fit estimates each arm's mean, and no patient's outcome. The working "
        "models are statsmodels results: try result.models['control'].fittedvalues.",
    ),
    **_each(
        "resid resid_response resid_pearson resid_deviance",
        "The effect is no regression's coefficient, so it leaves no residuals. The "
        "working models have them: try result.models['control'].resid_response.",
    ),
    **_each(
        "rsquared rsquared_adj",
        "The effect comes from no single regression. To see what the covariates and "
        "the external rows gained, compare the std_err column of result.compare().",
    ),
    **_each(
        "aic bic llf deviance",
        "The estimates maximize no likelihood. The working models do: try "
        "result.models['concept_shift'].aic, but choose the models before you see "
        "the outcomes.",
    ),
    **_each(
        "df_resid df_model fvalue f_pvalue f_test wald_test",
        "The tests are large-sample z tests, with no degrees of freedom. Use "
        "result.test() for an effect, and result.t_test() to compare estimates.",
    ),
    "get_margeff": "The effect is marginal already. It is in result.effects.",
    "get_robustcov_results": (
        "The standard errors are robust already. Choose their kind with "
        "fit(cov_type=...)."
    ),
    "cov_type": "It is in result.plan.options, with the fit's other options.",
    "save": "To keep a result, use result.to_json() or result.report(path).",
    **_each(
        "summary2 summary_frame",
        "Use result.summary(), or result.estimates for a data frame.",
    ),
    "get_influence": "Each patient's influence on the effect is in result.patients.",
}
OF_MODEL = {
    "predict": OF_RESULTS["predict"],
    **_each(
        "endog exog",
        "A fit has several working models, each with its own rows and columns: try "
        "result.models['control'].model.exog.",
    ),
    "formula": "A model has several formulas. They are in result.plan.options.",
    **_each("summary params", "Fit it first, as in result = model.fit()."),
}


def absent_attribute(owner: object, name: str, advice: Mapping[str, str]) -> Any:
    """For `__getattr__`, which keeps these names out of `dir` and `hasattr`."""
    if name in advice:
        raise AbsentError(f"{type(owner).__name__} has no '{name}'. {advice[name]}")
    # Asking again raises the first error, which may be a property's own.
    return object.__getattribute__(owner, name)


def misread_stars(hypothesis: Hypothesis) -> list[str]:
    """statsmodels' tables star a p-value, and have no place to say what it tests."""
    caller = outside_caller()[0].f_globals.get("__name__", "")
    is_usual = hypothesis.null == 0 and hypothesis.alternative == "two-sided"
    if is_usual or not caller.startswith("statsmodels.iolib"):
        return []
    return [
        "Any stars on this fit's effect are for its own test, with "
        f"null={hypothesis.null:g} and alternative={hypothesis.alternative!r}, and not "
        "for the usual two-sided test of 0. ecb.table([result]) prints the hypothesis "
        "beside the p-value."
    ]


def takes_formula(function: Callable[P, T]) -> Callable[P, T]:
    """For `from_formula`, whose released name for the formula is ``outcome``."""

    @wraps(function)
    def renamed(*args: P.args, **kwargs: P.kwargs) -> T:
        if "formula" in kwargs:
            if "outcome" in kwargs or len(args) > 1:
                raise EcborrowError(
                    "The formula is given twice. Give it first, or as formula= with "
                    "the data as data=."
                )
            kwargs["outcome"] = kwargs.pop("formula")
        if "treatment" not in kwargs:
            raise EcborrowError(
                "Name the arm's column with treatment=, and leave it out of the "
                "formula, as in from_formula('y ~ age', data, treatment='arm', ...)."
            )
        return function(*args, **kwargs)

    return renamed


def answers_habits(function: Callable[P, T]) -> Callable[P, T]:
    """For the calls that take the options of a model or of a fit."""

    @wraps(function)
    def checked(*args: P.args, **kwargs: P.kwargs) -> T:
        if isinstance(kind := kwargs.get("cov_type"), str) and kind == "cluster":
            raise EcborrowError(f"cov_type='cluster' is not a choice. {_CLUSTERS}")
        for name in kwargs:
            if name in _OPTIONS:
                raise EcborrowError(f"{name!r} is not an option here. {_OPTIONS[name]}")
        return function(*args, **kwargs)

    return checked
