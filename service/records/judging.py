"""Runs the records of one disturbance through a fresh engine, with whatever else is known of it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from config.site import Site
from engine.alarms.register import Alarm
from engine.basics.clock import MINUTE_US, SECOND_US, to_us
from engine.basics.inputs import Event, Frames, Inputs, Measurement
from engine.pipeline import Engine
from engine.records.signals import Signals, signals_of
from engine.records.study import Study
from engine.tracking.revision import Revision
from service.records.doubts import Doubts
from service.records.findings import with_survey

# A relay's event and its contact in a record are this close, at the most.
_SAME_EVENT_US = to_us(0.05)


@dataclass
class Judged:
    site: Site
    studies: Sequence[Study]
    signals: dict[Study, Signals]
    revisions: list[Revision] = field(default_factory=list)
    alarms: list[Alarm] = field(default_factory=list)


def judge(site: Site, studies: Sequence[Study], made_up: bool = False, stored: Revision | None = None) -> Judged:
    judged = Judged(site, studies, {study: signals_of(site, study, made_up) for study in studies})
    inputs = _inputs(judged, stored)
    now_us = max(int(inputs.frames.arrival_us.max(initial=0)), *(study.end_us for study in studies))
    engine = Engine(site)
    results = engine.step(inputs, now_us + MINUTE_US, last=True, arrivals_known=False)
    if results.failures:
        raise results.failures[0]

    newest = {revision.document["id"]: revision for revision in results.incidents}
    standing = [revision for revision in newest.values() if revision.document["status"] != "withdrawn"]
    doubts = Doubts(site, judged.signals, stored.document if stored else None, inputs.frames)
    for revision, disagreement in with_survey(site, studies, standing, inputs, made_up):
        withheld = doubts.withhold_blame(revision.document, disagreement)
        judged.revisions.append(revision)
        own = (alarm for alarm in engine.register.alarms.values() if alarm.incident == revision.document["id"])
        judged.alarms += [alarm for alarm in own if alarm.active and not made_up and alarm.asset not in withheld]
    return judged


def _inputs(judged: Judged, stored: Revision | None) -> Inputs:
    site = judged.site
    known = stored.frames if stored and stored.frames is not None else Frames.empty()
    parts, replaced, events = [], [], list(stored.events) if stored else []
    covered: dict[int, list[tuple[int, int]]] = {}
    for study in judged.studies:
        for seen in study.placed:
            index = site.terminal_index[seen.terminal or ""]
            frames = seen.measured.frames(index, study.start_us)
            # Two recorders on one terminal differ a little, and that must not look like a string of steps.
            for start_us, end_us in covered.get(index, ()):
                frames = frames[(frames.time_us < start_us) | (frames.time_us > end_us)]
            if len(frames) and not _streamed_as_well(site, known[known.terminal == index], frames, study):
                parts.append(frames)
                replaced.append(index)
                covered.setdefault(index, []).append((int(frames.time_us[0]), int(frames.time_us[-1])))
        events += list(_news(site, judged.signals[study].events, events))
    frames = Frames.joined([known[~np.isin(known.terminal, replaced)], *parts])
    first_us = min(study.start_us for study in judged.studies) - MINUTE_US
    taps = stored.taps.items() if stored else ()
    measurements = [Measurement(name, {"tap": tap}, first_us, first_us, retained=True) for name, tap in taps]
    return Inputs(replace(frames, arrival_us=frames.time_us).in_order(), events, measurements)


def _streamed_as_well(site: Site, stream: Frames, recorded: Frames, study: Study) -> bool:
    """A stream that missed nothing is kept: its clock is the incident's, and it runs on after the record ends."""
    main, cycle_us = study.main, SECOND_US // site.frequency_hz
    start_us = (
        study.time_us(main.faults[0].start_s) if main and main.faults else study.record.trigger_us + study.shift_us
    )
    end_us = study.time_us(main.faults[0].end_s) if main and main.faults else start_us
    channels = np.isfinite(recorded.phasors).any(axis=0)
    times_us = np.sort(stream.time_us[np.isfinite(stream.phasors[:, channels]).all(axis=1)])
    bounds_us = np.array([start_us - 3 * cycle_us, end_us + 3 * cycle_us])
    within_us = times_us[(times_us > bounds_us[0]) & (times_us < bounds_us[1])]
    # Two cycles of smear leave a short fault no clean frame.
    lasted = end_us == start_us or end_us - start_us > 3.5 * cycle_us
    return lasted and bool(np.diff([bounds_us[0], *within_us, bounds_us[1]]).max() <= 1.1 * cycle_us)


def _news(site: Site, recorded: list[Event], known: list[Event]) -> Iterator[Event]:
    """What a device has not already said for itself."""
    for event in recorded:
        same = [other for other in known if other.device == event.device and other.flag in (None, "clock")]
        relay, element = site.relay.get(event.device), event.signal.rpartition(".")[0]
        if relay and element not in relay.primary:
            same = [other for other in same if other.signal.endswith(".Op") == event.signal.endswith(".Op")]
        else:
            same = [other for other in same if other.signal == event.signal]
        if event.retained and same:
            continue
        if not any(
            other.value == event.value and abs(other.time_us - event.time_us) <= _SAME_EVENT_US for other in same
        ):
            yield event
