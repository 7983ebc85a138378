"""Times as exports write them."""

import re
from collections.abc import Callable, Hashable, Iterable
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from functools import lru_cache

from adapters.tables.cells import AmbiguousError, Number
from config.exports import Export, time_zone
from engine.basics.clock import DAY_US, EPOCH, SECOND_US, to_us

_MICROSECOND = timedelta(microseconds=1)
_UNIT_US = {"s": Decimal(SECOND_US), "ms": Decimal(1000), "us": Decimal(1), "ns": Decimal("0.001")}
# Within these years a count since 1970 shows its unit by its size.
_BELIEVABLE_US = range(978_307_200 * SECOND_US, 4_102_444_800 * SECOND_US)
_EXCEL_EPOCH = datetime(1899, 12, 30, tzinfo=UTC).replace(tzinfo=None)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_COUNT = re.compile(r"[+-]?\d{1,20}([.,]\d{1,20})?(E[+-]?\d\d?)?", re.ASCII | re.IGNORECASE)
_WRITTEN = re.compile(
    r"(?:[a-z]{3,9}day,? |(?:mon|tue|wed|thu|fri|sat|sun),? )?"
    r"(?P<a>\d{1,4}|[a-z]{3,9})(?P<mark>[-/. ]) ?(?P<b>\d\d?|[a-z]{3,9})[-/., ] ?(?P<c>\d{1,4})"
    r"(?:(?:t|[,_]? |[,_])(?P<h>\d\d?)[:.](?P<m>\d\d)(?:[:.](?P<s>\d\d)(?:[.,](?P<f>\d+)|:(?P<ms>\d{3}))?)?"
    r" ?(?P<half>[ap]m)? ?(?P<zone>z|(?:utc|gmt)?(?:[+-]\d\d?(?::?\d\d)?)?))?",
    re.ASCII,
)


class Times:
    """`column` gives all the file's times again, should the order of day and month need to be found from them."""

    def __init__(self, export: Export, column: Callable[[], Iterable[str]] = tuple) -> None:
        self._export, self._column = export, column
        self._zone = time_zone(export.zone) if export.zone else None
        self._order: str | None = export.date_order
        # For each series in a repeated hour: its latest time by the clock, and whether the clock has gone back.
        self._repeating: dict[Hashable, tuple[datetime, bool]] = {}
        self._parsed = lru_cache(maxsize=64, typed=True)(self._parse)
        self._start_us: int | None = None
        if export.start:
            self._start_us = self._instant_us(self._written(export.start), None)

    def us(self, text: str, series: Hashable = None) -> int:
        try:
            parsed = self._parsed(text)
            time_us = parsed if isinstance(parsed, int) else self._instant_us(parsed, series)
        except (OverflowError, re.error) as error:
            raise ValueError(f"the time {text[:60]!r} cannot be read ({error})") from None
        time_us += to_us(self._export.shift_s)
        if time_us not in _BELIEVABLE_US:
            raise ValueError(f"the time {text[:60]!r} is not between 2001 and 2100")
        step_us = max(to_us(self._export.round_s or 0), 1)
        return (time_us + step_us // 2) // step_us * step_us

    def _parse(self, text: str) -> int | datetime:
        form = self._export.time_format
        # A date that a workbook stores as one has no need of the pattern.
        if form and "%" in form and not re.fullmatch(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?", text):
            return datetime.strptime(text, form)  # noqa: DTZ007
        return self._counted(text) if _COUNT.fullmatch(text) else self._written(text)

    def _counted(self, text: str) -> int | datetime:
        count, form = Decimal(text.replace(",", ".")), self._export.time_format
        if form == "excel":
            return _EXCEL_EPOCH + timedelta(milliseconds=round(count * DAY_US / 1000))
        if self._start_us is not None:
            return self._start_us + round(count * _UNIT_US[form or "s"])
        if "E" in text.upper() and len(count.as_tuple().digits) < 10 and not isinstance(text, Number):
            raise AmbiguousError(f"a spreadsheet has rounded the time to {text}; use the file as it was exported")
        for unit in [form] if form else _UNIT_US:
            if (time_us := round(count * _UNIT_US[unit])) in _BELIEVABLE_US:
                return time_us
        raise ValueError(
            f"the time {text} is no count since 1970; set 'time_format: excel' for a spreadsheet's days, "
            "'start' for a count from some moment, or 'time_format' to a pattern"
        )

    def _written(self, text: str) -> datetime:
        if not (match := _match(text)):
            raise ValueError(f"{text[:60]!r} is not a date and time; set 'time_column' or 'time_format'")
        hour, second = int(match["h"] or 0), int(match["s"] or 0)
        if match["half"] and hour <= 12:
            hour = hour % 12 + 12 * (match["half"] == "pm")
        zone = time_zone(match["zone"]) if match["zone"] else None
        date = self._date(match)
        try:
            if second > 60 or (hour == 24 and (second or int(match["m"]))):
                raise ValueError("the clock has no such time")
            moment = datetime(*date, 0 if hour == 24 else hour, int(match["m"] or 0), tzinfo=zone)
        except ValueError as error:
            raise ValueError(f"{text[:60]!r} is no date and time: {error}") from None
        fraction = float(f"0.{match['f'] or match['ms'] or 0}")
        return moment + timedelta(days=hour == 24, seconds=second + fraction)

    def _date(self, match: re.Match[str]) -> tuple[int, int, int]:
        a, b, c = match["a"], match["b"], match["c"]
        if len(a) == 4 and a.isdigit():
            order = "ymd"
        elif a.isalpha() or (b.isalpha() and self._order != "ymd"):
            order = "mdy" if a.isalpha() else "dmy"
        elif match["mark"] == "." and not self._order:
            order = "dmy"
        else:
            order = self._order = self._order or self._shown_order(match)
        parts = dict(zip(order, (a, b, c), strict=True))
        month = _MONTHS.index(parts["m"][:3]) + 1 if parts["m"][:3] in _MONTHS else parts["m"]
        if not (parts["y"] + str(month) + parts["d"]).isdigit():
            raise ValueError(f"{match[0]!r} has no month in English or as a number; set 'time_format'")
        return int(parts["y"]) + 2000 * (len(parts["y"]) <= 2), int(month), int(parts["d"])

    def _shown_order(self, first: re.Match[str]) -> str:
        # With a short year, 13/01/24 may still be the 24th of January 2013.
        for match in map(_match, self._column()) if len(first["c"]) == 4 else ():
            if match and len(match["a"]) <= 2 and (match["a"] + match["b"]).isdigit():
                a, b = int(match["a"]), int(match["b"])
                if min(a, b) <= 12 < max(a, b):
                    return "dmy" if a > 12 else "mdy"
        date = first[0][first.start("a") : first.end("c")]
        raise AmbiguousError(f"nothing shows the order of day and month in {date}; set 'date_order' to dmy, mdy or ymd")

    def _instant_us(self, moment: datetime, series: Hashable) -> int:
        if moment.tzinfo is None:
            if self._zone is None:
                raise AmbiguousError(f"the time {moment} has no offset; set 'zone' to UTC, +05:30, Europe/Oslo or such")
            first, second = (moment.replace(tzinfo=self._zone, fold=fold) for fold in (0, 1))
            if first.utcoffset() == second.utcoffset():
                self._repeating.pop(series, None)
                moment = first
            elif first.timestamp() > second.timestamp():
                raise ValueError(f"the clocks of {self._zone} skipped {moment}; is 'zone' a fixed offset?")
            else:
                moment = second if self._second_time_round(moment, series) else first
        return (moment - EPOCH) // _MICROSECOND

    def _second_time_round(self, moment: datetime, series: Hashable) -> bool:
        rule = self._export.repeated_hour
        if rule in (None, "skip"):
            why = f"{moment} came twice in {self._zone}"
            raise (
                ValueError(why)
                if rule
                else AmbiguousError(f"{why}; set 'repeated_hour' to in_order, first, second or skip")
            )
        before, again = self._repeating.get(series, (None, False))
        again = before is not None and before.date() == moment.date() and (again or moment <= before)
        self._repeating[series] = moment, again
        return again if rule == "in_order" else rule == "second"


def _match(text: str) -> re.Match[str] | None:
    return _WRITTEN.fullmatch(" ".join(text[:100].lower().split()))
