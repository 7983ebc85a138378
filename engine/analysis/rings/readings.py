"""What each FPI said of one fault, out of all that it has ever said."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Literal

from config.indicators import Fpi
from engine.analysis.rings.situation import Situation
from engine.basics.clock import MINUTE_US, SECOND_US, to_us
from engine.basics.events import EventLog
from engine.basics.facts import Fact
from engine.basics.inputs import Event

# An FPI's report may take this long to arrive.
LATEST_US = MINUTE_US
# It lights before the trip, its clock may be off, and some have a delay of a second on the remote contact.
LIGHTS_BEFORE_US, LIGHTS_AFTER_US, _CONTACT_US = 2 * SECOND_US, 5 * SECOND_US, 1_200_000
# Its reset timer may run a tenth slow.
_OVERDUE_TIMES_RESET = 1.1
# Where an FPI has an excuse that can be neither shown nor ruled out.
EVEN_CHANCE = 0.5

State = Literal["lit", "dark", "stale", "unknown"]


@dataclass(frozen=True)
class Reading:
    state: State
    reason: Fact
    # The chance that it is dark only because its report is still on the way.
    pending: float = 0.0
    # Whether a visit could still tell anything.
    unread: bool = False


def lit_in_fault(fpi: Fpi, situation: Situation, events: EventLog) -> bool:
    return any(
        event.value is True for event in _since(fpi, events, situation.time_us - LIGHTS_BEFORE_US, _end_us(situation))
    )


def read(fpi: Fpi, situation: Situation, events: EventLog, now_us: int, resupplied: Callable[[int], bool]) -> Reading:
    """`resupplied` tells whether the FPI had lost supply and got it back by a time, which resets many of them."""
    start_us, end_us = situation.time_us - LIGHTS_BEFORE_US, _end_us(situation)
    reset_us = situation.time_us + to_us(fpi.reset_s)
    before = events.state(fpi.id, "FltInd", start_us)
    since = list(_since(fpi, events, start_us, min(reset_us, max(now_us, end_us))))[::-1]
    if before and before.value is True and not (since and since[0].value is False):
        if before.flag == "clock" and before.retained:
            return Reading("unknown", Fact("already_lit_undated"))
        age_us = situation.time_us - before.time_us
        if not _overdue(fpi, age_us):
            return Reading("unknown", Fact("already_lit", age_us=age_us))
        if fpi.telemetered and not any(event.value is True and event.time_us <= end_us for event in since):
            return Reading("stale", Fact("did_not_reset", age_us=age_us))

    reclosed_us = situation.reclosed_us
    seen_dark = False
    for event in since:
        on_foot = not fpi.telemetered or event.time_us > max(end_us, reclosed_us or 0) + LATEST_US
        if event.value is not True:
            seen_dark |= on_foot and event.time_us >= situation.time_us and not resupplied(event.time_us)
        elif on_foot:
            if not (fpi.telemetered and resupplied(event.time_us)):
                return Reading("lit", Fact("read_lit"))
        elif reclosed_us is None or event.time_us < reclosed_us:
            return Reading("lit", Fact("lit"))
        elif event.time_us <= _cleared_us(situation) + _CONTACT_US:
            return Reading("unknown", Fact("lit_at_reclose"))
    if seen_dark:
        return Reading("dark", Fact("read_dark"))
    quiet = (before and before.value is False) or any(e.value is False and e.time_us <= end_us for e in since)
    if fpi.telemetered and quiet:
        pending = EVEN_CHANCE * min(1, max(0, 1 - (now_us - situation.time_us) / LATEST_US))
        return Reading("dark", Fact("dark_so_far" if pending else "stayed_dark"), pending)
    if any(event.time_us > end_us for event in since):
        return Reading("unknown", Fact("read_after_resupply"))
    unread = now_us < reset_us and not resupplied(now_us)
    return Reading("unknown", Fact("not_heard" if fpi.telemetered else "not_read"), unread=unread)


def stuck_fpis(fpis: Iterable[Fpi], events: EventLog, now_us: int) -> dict[str, Fact]:
    """The telemetered FPIs that are still lit after their timers should have reset them."""
    stuck = {}
    for fpi in fpis:
        last = events.state(fpi.id, "FltInd", now_us) if fpi.telemetered else None
        if last and last.value is True and last.time_us and _overdue(fpi, now_us - last.time_us):
            stuck[fpi.id] = Fact("fpi_stuck", fpi=fpi.id, lit_us=now_us - last.time_us, reset_us=to_us(fpi.reset_s))
    return stuck


def _since(fpi: Fpi, events: EventLog, start_us: int, end_us: int) -> Iterator[Event]:
    """Newest first."""
    while (event := events.state(fpi.id, "FltInd", end_us)) and event.time_us > start_us:
        yield event
        end_us = event.time_us - 1


def _cleared_us(situation: Situation) -> int:
    return max(situation.time_us, situation.cleared_us or 0)


def _end_us(situation: Situation) -> int:
    return _cleared_us(situation) + LIGHTS_AFTER_US


def _overdue(fpi: Fpi, age_us: int) -> bool:
    return age_us > to_us(fpi.reset_s * _OVERDUE_TIMES_RESET) + LATEST_US
