"""What a file calls its columns, for readers who do not know their short names."""

from collections.abc import Mapping

from ecborrow._data.columns.frame import Frame

# ADaM's value columns have the same labels in every file: PARAM says what they hold.
_OF_PARAMETER = {
    "AVAL": "{}",
    "BASE": "{} at baseline",
    "CHG": "Change from baseline in {}",
    "PCHG": "Percent change from baseline in {}",
}


def parameter_columns(names: tuple[str, ...]) -> list[str]:
    return [name for name in names if name.upper() == "PARAM"]


def column_labels(frame: Frame) -> dict[str, str]:
    """From `attrs["labels"]`, which other libraries may use for something else."""
    stated = frame.data.attrs.get("labels")
    labels = {
        str(name): " ".join(text.split())
        for name, text in (stated.items() if isinstance(stated, Mapping) else ())
        if isinstance(text, str) and text.strip()
    }
    if parameter := _parameter(frame):
        for name in frame.names:
            if pattern := _OF_PARAMETER.get(name.upper()):
                labels[name] = pattern.format(parameter)
    return labels


def _parameter(frame: Frame) -> str:
    """Blank unless all the rows that have a PARAM have the same one."""
    if len(names := parameter_columns(frame.names)) != 1:
        return ""
    texts = {" ".join(text.split()) for text in frame.encoded(names[0])[1]} - {""}
    return texts.pop() if len(texts) == 1 else ""
