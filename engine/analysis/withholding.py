"""The one way in which blame is taken back, whatever the doubt: late events, lost frames, a record or new settings."""

from collections.abc import Callable, Collection, Iterable
from itertools import pairwise

import numpy as np

from engine.basics.arrays import Ints, groups
from engine.basics.clock import to_us
from engine.basics.facts import Fact
from engine.basics.inputs import Frames
from engine.evidence.bundle import SETTLE_S, THROUGHOUT
from engine.evidence.gathered import Evidence
from engine.evidence.recording import BusFrames
from engine.incident import BLAMES, BreakerResult, Hole, Incident, Operation

# A hole is this many of a stream's usual gaps: two frames in a row.
_HOLE_GAPS = 2.5
# A verdict needs the load before the fault, and the frames that show it gone.
_BEFORE_US, _AFTER_US = to_us(0.2), to_us(0.1)


def withhold(
    incident: Incident,
    of_relay: Callable[[Operation], Fact | None],
    of_breaker: Callable[[BreakerResult], Fact | None] = lambda _: None,
) -> None:
    """Each function gives the reason to doubt a finding, if there is one."""
    for index, operation in enumerate(incident.operations):
        if operation.verdict != "undetermined" and (why := of_relay(operation)):
            incident.operations[index] = operation.withheld(why)
    for breaker in incident.breakers:
        if breaker.explanation and (why := of_breaker(breaker)):
            incident.missing.append(why)
            breaker.explanation = None
            if breaker.result != "cleared":
                breaker.result, breaker.clearing_s = "unknown", None
            if breaker.reclose in ("missed", "wrong_poles"):
                breaker.reclose = None


def withhold_early_blame(incident: Incident, stopping: bool) -> None:
    def early(operation: Operation) -> Fact | None:
        # That a relay never saw a fault is known only when the fault is over.
        over = operation.verdict == "beyond_capability" and not incident.standing
        if (
            operation.verdict in BLAMES
            and (incident.end_s if over else operation.at_s) + SETTLE_S > incident.complete_s
        ):
            return Fact("stopped_too_soon" if stopping else "events_awaited")
        return None

    withhold(incident, early)


def withhold_blame_across_gaps(
    evidence: Evidence, incident: Incident, buses: Iterable[BusFrames], terminals: Iterable[str]
) -> None:
    """`buses` are those near it, and `terminals` its own."""
    cuts_us = evidence.bundle.coverage.cuts_us
    frames = Frames.joined([bus.frames for bus in buses] if cuts_us else [])
    if _heard_whole(frames, cuts_us, incident.start_us, incident.end_us, incident.standing):
        return
    why, span_us = Fact("frames_lost"), (incident.start_us - _BEFORE_US, incident.end_us + _AFTER_US)
    streams = {
        name: np.unique(frames.time_us[frames.terminal == evidence.network.point[name].number])
        for name in sorted(terminals)
    }
    incident.frames_lost = [
        Hole(name, *hole_us) for name, times_us in streams.items() for hole_us in _holes_us(times_us, *span_us)
    ]
    incident.missing.append(why)
    withhold(incident, lambda operation: why if operation.verdict in BLAMES else None, lambda _: why)


def withhold_changed_verdicts(incident: Incident, earlier: Incident) -> None:
    """The present settings may not be those that the relays had."""
    stood = {(operation.relay, operation.verdict) for operation in earlier.operations}
    withhold(incident, lambda o: None if (o.relay, o.verdict) in stood else Fact("site_changed"))


def _heard_whole(frames: Frames, cuts_us: Collection[int], start_us: int, end_us: int, standing: bool) -> bool:
    """Whether one unbroken run of frames covers a disturbance. One that stands must be in the run that goes on."""
    if not cuts_us:
        return True
    if THROUGHOUT in cuts_us:
        return False
    run = np.searchsorted(sorted(cuts_us), frames.arrival_us, side="right")
    from_us, until_us = start_us - _BEFORE_US, end_us + _AFTER_US
    for number in np.unique(run).tolist():
        heard = frames[run == number].in_order()
        to_its_end = number == len(cuts_us) if standing else heard.time_us.max() >= until_us
        if to_its_end and heard.time_us.min() <= from_us:
            streams = (heard.time_us[rows] for _, rows in groups(heard.terminal))
            return not any(
                len(t) > 1 and _holes_us(t, from_us, min(until_us, t[-1]) if standing else until_us) for t in streams
            )
    return False


def _holes_us(times_us: Ints, from_us: int, until_us: int) -> list[tuple[int, int]]:
    """An overloaded broker drops frames too, with no word of it, and not of every terminal at once."""
    edges_us = [from_us, *times_us[(times_us > from_us) & (times_us < until_us)].tolist(), until_us]
    usual_us = np.median(np.diff(times_us)) if len(times_us) > 1 else 0
    return [(before, after) for before, after in pairwise(edges_us) if after - before > _HOLE_GAPS * usual_us]
