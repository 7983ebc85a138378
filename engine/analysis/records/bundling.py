"""Records as a bundle, with whatever else is known of their disturbance."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from config.site import Site
from engine.analysis.grounds import Grounds
from engine.basics.clock import SECOND_US, to_us
from engine.basics.events import EventLog
from engine.basics.inputs import Event, Frames
from engine.evidence.bundle import Bundle, Records
from engine.evidence.cleaning import FAST_GAP_CYCLES
from engine.network.model import Network
from engine.records.study import Study

# A relay's event and its contact in a record are this close, at the most.
_SAME_EVENT_US = to_us(0.05)
# A stream has missed nothing if it has a frame in every cycle, from this many before the fault to as many after.
_AROUND_CYCLES = 3
# Two cycles of smear leave a shorter fault no clean frame.
_CLEAN_FROM_CYCLES = 3.5


def bundle_of(site: Site, records: Records, known: Grounds) -> Bundle:
    streamed = Frames.empty() if known.frames is None else known.frames
    parts, events = [], list(known.events)
    covered: dict[int, list[tuple[int, int]]] = {}
    for study, signals in records.studies.items():
        for seen in study.placed:
            index = site.terminal_index[seen.terminal or ""]
            frames = seen.measured.frames(index, study.start_us)
            # Two recorders on one terminal differ a little, and that must not look like a string of steps.
            for start_us, end_us in covered.get(index, ()):
                frames = frames[(frames.time_us < start_us) | (frames.time_us > end_us)]
            if len(frames) and not _streamed_as_well(site, streamed[streamed.terminal == index], frames, study):
                parts.append(frames)
                covered.setdefault(index, []).append((int(frames.time_us[0]), int(frames.time_us[-1])))
        events += list(_news(site, signals.events, events))
    frames = Frames.joined([streamed[~np.isin(streamed.terminal, list(covered))], *parts])
    network, happened = Network(site), [event for event in events if not event.retained]
    origin_us = min(study.start_us for study in records.studies) // 1000 * 1000
    parts = [replace(frames, arrival_us=frames.time_us)]
    return Bundle(network, origin_us, parts, happened, EventLog.of(events), known.taps, records=records)


def _streamed_as_well(site: Site, stream: Frames, recorded: Frames, study: Study) -> bool:
    """A stream that missed nothing is kept: its clock is the incident's, and it runs on after the record ends."""
    main, cycle_us = study.main, SECOND_US // site.frequency_hz
    start_us = (
        study.time_us(main.faults[0].start_s) if main and main.faults else study.record.trigger_us + study.shift_us
    )
    end_us = study.time_us(main.faults[0].end_s) if main and main.faults else start_us
    channels = np.isfinite(recorded.phasors).any(axis=0)
    times_us = np.sort(stream.time_us[np.isfinite(stream.phasors[:, channels]).all(axis=1)])
    bounds_us = np.array([start_us - _AROUND_CYCLES * cycle_us, end_us + _AROUND_CYCLES * cycle_us])
    within_us = times_us[(times_us > bounds_us[0]) & (times_us < bounds_us[1])]
    lasted = end_us == start_us or end_us - start_us > _CLEAN_FROM_CYCLES * cycle_us
    return lasted and bool(np.diff([bounds_us[0], *within_us, bounds_us[1]]).max() <= FAST_GAP_CYCLES * cycle_us)


def _news(site: Site, recorded: list[Event], known: list[Event]) -> Iterator[Event]:
    """What a device has not already said for itself."""
    for event in recorded:
        same = [other for other in known if other.device == event.device and other.flag in (None, "clock")]
        relay, element = site.relay.get(event.device), event.signal.rpartition(".")[0]
        if relay and element not in relay.element_ids:
            same = [other for other in same if other.signal.endswith(".Op") == event.signal.endswith(".Op")]
        else:
            same = [other for other in same if other.signal == event.signal]
        if event.retained and same:
            continue
        if not any(
            other.value == event.value and abs(other.time_us - event.time_us) <= _SAME_EVENT_US for other in same
        ):
            yield event
