"""What came before a fault, and bears on an element: earlier shots, an outage, a disc's travel, and the sources."""

import numpy as np

from config.protection import ColdLoad
from engine.basics.arrays import Bools, Floats
from engine.basics.facts import Fact
from engine.elements.element import Bay

# The usual reclaim time, for a relay whose reclosing the site does not describe.
_RECLAIM_S = 60.0
# A trip or an opening belongs to the spell that ended this long before it.
_AFTER_S = 0.1
# A relay's timers are this share out.
_TIMER_SHARE = 0.05
# Load slows a disc's return. At 70% of pickup it takes twice as long.
_SLOWED_TIMES = 2.0


def shot_numbers(bay: Bay) -> tuple[Floats, Floats]:
    """By frame, the first and the last shot that the relay may have counted itself in.

    It counts its own trips, and with sequence coordination those of a recloser beyond it too.
    """
    t, shots, reports = bay.trace.t, bay.fault.shots if bay.fault else [], bay.breaker_reports()
    acted_s = [s.t for s in bay.evidence.signals(bay.relay.id, ".Op") if s.value] + [
        at for at, to in reports if to == "open"
    ]
    first, last = np.ones((2, len(t)))
    for shot in shots:
        later = t > shot.end_s + _AFTER_S
        first += later * any(shot.start_s <= at_s <= shot.end_s + _AFTER_S for at_s in acted_s)
        last += later
    start_s, reclaim_s = (
        shots[0].start_s if shots else bay.at_s,
        bay.relay.reclose.reclaim_s if bay.relay.reclose else _RECLAIM_S,
    )
    closed_lately = any(to == "closed" and -_AFTER_S < start_s - at_s < reclaim_s for at_s, to in _changes(reports))
    return first, np.full(len(t), np.inf) if closed_lately or not shots else last


def _changes(reports: list[tuple[float, str]]) -> list[tuple[float, str]]:
    """A gateway may repeat a position. The first that is known may be such a repeat, and is kept."""
    return [report for before, report in zip([(0, ""), *reports], reports, strict=False) if before[1] != report[1]]


def cold_load_frames(bay: Bay, setting: ColdLoad) -> tuple[Bools, Bools]:
    """Those in which the cold-load pickup surely held, and those in which it may have."""
    t, reports = bay.trace.t, [report for report in _changes(bay.breaker_reports()) if report[1] in ("open", "closed")]
    surely, perhaps = np.zeros(len(t), dtype=bool), np.full(len(t), not reports)
    for before, (closed_s, to) in zip([None, *reports], reports, strict=False):
        off_s, since_s = closed_s - before[0] if before else None, t - closed_s
        if to == "closed" and (off_s is None or off_s >= (1 - _TIMER_SHARE) * setting.off_s):
            perhaps |= (since_s > -_AFTER_S) & (since_s < (1 + _TIMER_SHARE) * setting.for_s)
        if to == "closed" and off_s is not None and off_s >= (1 + _TIMER_SHARE) * setting.off_s:
            surely |= (since_s > -_AFTER_S) & (since_s < (1 - _TIMER_SHARE) * setting.for_s)
    return surely, perhaps


def disc_travel(bay: Bay, element: str, multiple: Floats, shortest_s: Floats, reset_s: float) -> Floats:
    """By frame, the most that the disc can have been wound up when its present spell began (IEEE C37.112)."""
    trace, evidence = bay.trace, bay.evidence
    pickups_s = (evidence.seconds(report.time_us) for report in evidence.log.history(bay.relay.id, f"{element}.Str"))
    travel = float(any(0 < trace.t[0] - at_s < _SLOWED_TIMES * reset_s for at_s in pickups_s))
    found, at_entry = np.zeros(len(trace)), travel
    for row, step_s in enumerate(np.diff(trace.start_s, append=trace.end_s[-1]).tolist()):
        if multiple[row] > 1:
            travel = min(travel + step_s / max(shortest_s[row], 1e-9), 1)
        else:
            at_entry = travel = max(travel - step_s * (1 - np.nan_to_num(multiple[row], nan=1) ** 2) / reset_s, 0)
        found[row] = at_entry
    return found


def inverter_excuse(bay: Bay) -> Fact | None:
    """Phase selectors and directional elements need the negative-sequence current of a machine."""
    site = bay.evidence.site
    if not (inverters := {source.id for source in site.sources if source.kind == "inverter"}):
        return None
    behind = bay.evidence.network.sources_behind(site.terminal[bay.relay.terminal], bay.is_open)
    return Fact("fed_by_inverters") if behind and inverters.issuperset(behind) else None
