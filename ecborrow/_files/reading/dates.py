"""Stata, SPSS and SAS store dates and times as numbers, marked by a display format."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from ecborrow._core.arrays import Floats

_DAY = 86_400
_LARGEST_SECONDS = 1e18
_FIRST, _LAST = np.datetime64("0001-01-01", "s"), np.datetime64("9999-12-31T23:59:59")
_JUNE_LEAPS = (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)
_DECEMBER_LEAPS = (*range(1972, 1980), 1987, 1989, 1990, 1995, 1998, 2005, 2008, 2016)


class TimeFormat(NamedTuple):
    """Numbers count `unit`s from `epoch`.

    `shows` is "date", "moment", "time" (of a day or a moment) or "duration".
    """

    shows: str
    unit: str
    epoch: str = "1960-01-01"


_SAS = {
    r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|NLDATM[A-Z]*"
    r"|(E|B|IS)8601(D[TNXZ]|LX)|[A-Z]{3}DFDT": TimeFormat("moment", "second"),
    r"TOD|TIMEAMPM|NLTIM(E|AP)": TimeFormat("time", "second"),
    r"TIME|HHMM|HOUR|MMSS|(E|B|IS)8601(T[MXZ]|LZ)": TimeFormat("duration", "second"),
    r"DATE|DAY|DOWNAME|JULDAY|JULIAN|PDJUL[GI]|MONNAME|MONTH|MONYY|QTRR?|YEAR|YYMON"
    r"|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|(WEEK|WORD)DAT[EX]|WEEKDAY"
    r"|(YY)?WEEK[UVW]|(E|B|IS)8601DA|NLDATE[A-Z]*|NENGO|MINGUO|H(EB)?DATE"
    r"|[A-Z]{3}DF(DD|DE|DN|DWN|MN|MY|WDX|WKX)": TimeFormat("date", "day"),
}
_SPSS = {
    r"[AEJS]?DATE|QYR|MOYR|WKYR": TimeFormat("date", "second", "1582-10-14"),
    r"DATETIME|YMDHMS": TimeFormat("moment", "second", "1582-10-14"),
    r"[DM]?TIME": TimeFormat("duration", "second"),
}
# %ty holds the year itself, and %tb needs a calendar that the file lacks.
_STATA = {
    r"%-?t?d.*": TimeFormat("date", "day"),
    r"%-?tc[Hh]{2}[:.MSsAaPpm_]*": TimeFormat("time", "millisecond"),
    r"%-?tc.*": TimeFormat("moment", "millisecond"),
    r"%-?tC.*": TimeFormat("moment", "millisecond with leaps"),
    r"%-?tw.*": TimeFormat("date", "week"),
    r"%-?tm.*": TimeFormat("date", "month"),
    r"%-?tq.*": TimeFormat("date", "quarter"),
    r"%-?th.*": TimeFormat("date", "half-year"),
}
_FORMATS = {"xport": _SAS, "sas7bdat": _SAS, "sav": _SPSS, "dta": _STATA}
# These are never numbers in a model, where a date would pass for a time to an event.
_PLAIN_SAS = (
    r"(WEEKDAT[EX]|(MMDDYY|DDMMYY|YYMMDD)[BCDNPS]?|(DT)?DATE|(IS|E|B)8601(DA|DT|TM)"
    r"|B8601DN|DATETIME|DATEAMPM|MDYAMPM|TIME|HHMM|TOD|TIMEAMPM)[\d. ]*"
)
_PLAIN = {
    "xport": _PLAIN_SAS,
    "sas7bdat": _PLAIN_SAS,
    "sav": r"([AEJS]?DATE|DATETIME|YMDHMS|D?TIME)[\d. ]*",
    "dta": r"%(tC|tc|td|d|tdD_m_Y|tdCCYY-NN-DD|tcHH:MM(:SS)?)",
}
_MONTHS = {"month": 1, "quarter": 3, "half-year": 6}
_SECONDS = {"day": _DAY, "second": 1, "millisecond": 1e-3}


def time_format_of(kind: str, display: str | None) -> TimeFormat | None:
    name = display or ""
    if kind != "dta":
        name = name.upper().rstrip("0123456789. ")
    formats = _FORMATS[kind]
    return next((formats[key] for key in formats if re.fullmatch(key, name)), None)


def may_be_number(kind: str, display: str) -> bool:
    """Whether a model may use the stored number, as with a month or a year."""
    return not re.fullmatch(_PLAIN[kind], display)


def as_dates(numbers: Floats, time_format: TimeFormat) -> pd.Series:
    """The simplest type that keeps every value: 25 hours stays a duration."""
    absent = np.isnan(numbers)
    seconds = _seconds(np.where(absent, 0, numbers), time_format)
    if (np.abs(seconds) > _LARGEST_SECONDS).any():
        raise OverflowError
    # Microseconds reach only 290,000 years.
    unit, scale = ("us", 1e6) if (np.abs(seconds) < 9e12).all() else ("s", 1)
    whole = np.floor(seconds)
    ticks = whole.astype("int64") * int(scale)
    ticks += np.round((seconds - whole) * scale).astype("int64")
    spans = ticks.astype(f"timedelta64[{unit}]")
    spans[absent] = "NaT"
    moments = np.datetime64(time_format.epoch, "s") + spans
    if (
        time_format.shows in ("time", "duration")
        and ((seconds >= 0) & (seconds < _DAY)).all()
    ):
        return pd.Series(moments).dt.time.astype(object).mask(absent, np.nan)
    if time_format.shows == "duration":
        return pd.Series(spans)
    in_date_range = not ((moments < _FIRST) | (moments > _LAST)).any()
    if time_format.shows == "date" and in_date_range and not (seconds % _DAY).any():
        days = moments.astype("datetime64[D]").astype(object)
        return pd.Series(np.where(absent, np.nan, days), dtype=object)
    return pd.Series(moments)


def _seconds(numbers: Floats, time_format: TimeFormat) -> Floats:
    if (np.abs(numbers) > _LARGEST_SECONDS).any():
        raise OverflowError
    if time_format.unit in _SECONDS:
        return numbers * _SECONDS[time_format.unit]
    if time_format.unit in _MONTHS:
        return _month_starts(np.floor(numbers) * _MONTHS[time_format.unit])
    if time_format.unit == "week":  # each of Stata's years has 52
        years, weeks = np.divmod(np.floor(numbers), 52)
        return _month_starts(12 * years) + 7 * _DAY * weeks
    months = [12 * (year - 1960) + 6 for year in _JUNE_LEAPS]
    months += [12 * (year - 1960) + 12 for year in _DECEMBER_LEAPS]
    leaps = _month_starts(np.sort(months)) + np.arange(len(months))
    return numbers / 1e3 - np.searchsorted(leaps, numbers / 1e3, side="right")


def _month_starts(months: Floats) -> Floats:
    """In seconds, for months that are counted from January 1960."""
    if (np.abs(months) > _LARGEST_SECONDS / (31 * _DAY)).any():
        raise OverflowError
    starts = np.datetime64("1960-01") + months.astype("int64")
    return (starts - np.datetime64("1960-01-01", "s")).astype(float)
