"""What was borrowed up to when, where that is earlier than the analysed time."""

from ecborrow._data.study import Study
from ecborrow._shared.phrases import figure


def until_name(study: Study) -> str:
    """Such as "time = 730" or "Week 12"."""
    endpoint = study.sample.endpoint
    until = endpoint.settings["borrow_until"]
    if (follow_up := endpoint.follow_up) is None:
        return until
    return f"{follow_up.time_name} = {figure(until)}"


def up_to(study: Study) -> str:
    """Ends a phrase about the external rows; blank if they are borrowed in full."""
    return f" up to {until_name(study)}" if study.sample.is_past_until else ""


def borrowed_until_text(study: Study) -> str:
    if not study.sample.is_past_until:
        return ""
    return (
        f"The external patients are borrowed only{up_to(study)}, and nothing is "
        "assumed about them after that. The trial keeps its whole follow-up."
    )


def earlier_fit_text(study: Study) -> str:
    if not study.sample.is_past_until:
        return ""
    return (
        f"The same analysis is fitted{up_to(study)}. The shifts, the drift test and "
        "any supposed drift belong to that fit. The augmented estimate moves the "
        "trial's own by the best multiple of what borrowing changes there."
    )


def drift_units(study: Study) -> str:
    sample = study.sample.as_borrowed
    when = up_to(study) if sample.endpoint.follow_up else ""  # a visit names itself
    return sample.drift_units + (when and f",{when}")
