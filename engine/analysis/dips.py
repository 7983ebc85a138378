"""Voltage dips, measured and classed by NRS 048."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from config.network import Bus
from engine.basics.arrays import Floats, Ints, groups
from engine.basics.clock import SECOND_US, to_us
from engine.basics.inputs import Frames
from engine.basics.phasors import LOOPS, loop_voltages, to_sequences
from engine.evidence.instruments import STEADY_LOAD_SHARE
from engine.incident import Dip
from engine.network.model import Network

# NRS 048:1996's dip, the bounds of its classes, and the highest voltages of its kinds of network.
# The 150 ms between X and S follows field data.
_THRESHOLD_PU, _SHORTEST_MS, _LONGEST_MS = 0.9, 20, 3000
_Y_DEPTH_PERCENT, _T_DEPTH_PERCENT, _X_DURATION_MS, _Z_DURATION_MS = 20, 60, 150, 600
_DISTRIBUTION_KV, _SUBTRANSMISSION_KV = 44, 132
# Hysteresis, so that a voltage that hovers at the threshold makes one dip.
_RECOVERED_PU = 0.92
# The other phases feed back less than this through a blown fuse's burden. A smaller load is noise, and no witness.
_BLOWN_FUSE_PU, _LEAST_LOAD_A = 0.7, 5
# A PMU's window smears a step over this long.
_SMEAR_US = to_us(0.04)
# Frames further apart than this cannot tell the classes' durations apart.
_TIMING_GAP_US = to_us(0.11)
# Of the classes Z, T, S, X and Y.
_YEARLY_LIMITS = {
    "distribution": (20, 30, 30, 100, 150),
    "rural": (49, 54, 69, 215, 314),
    "subtransmission": (16, 25, 25, 80, 120),
    "transmission": (5, 6, 11, 45, 88),
}


def nrs_048_class(depth_percent: float, duration_ms: float) -> str | None:
    """None for what is too short or too long to be a dip."""
    if not _SHORTEST_MS <= duration_ms <= _LONGEST_MS:
        return None
    if depth_percent <= _Y_DEPTH_PERCENT:
        return "Y"
    if duration_ms > _Z_DURATION_MS:
        return "Z"
    if depth_percent > _T_DEPTH_PERCENT:
        return "T"
    return "X" if duration_ms <= _X_DURATION_MS else "S"


def over_yearly_limit(kv: float, classes: Iterable[str | None], rural: bool = False) -> dict[str, tuple[int, int]]:
    """Of one bus's dips in a year, the classes that are more frequent than NRS 048 allows, with count and limit."""
    lowest = "rural" if rural else "distribution"
    level = "transmission" if kv > _SUBTRANSMISSION_KV else "subtransmission" if kv > _DISTRIBUTION_KV else lowest
    counts, limits = Counter(classes), zip("ZTSXY", _YEARLY_LIMITS[level], strict=True)
    return {name: (counts[name], limit) for name, limit in limits if counts[name] > limit}


def dips(network: Network, frames: Frames) -> list[Dip]:
    """One entry for each bus that dipped, the deepest first. The frames are by terminal and then time."""
    frames = frames[~np.isnan(frames.v[:, 0]) & ~frames.retained]
    seen: dict[str, list[tuple[float, Dip | None]]] = {}
    for index, own in groups(frames.terminal):
        bus = network.site.bus[network.numbered[index].bus]
        terminal, own_frames = network.site.terminal[network.numbered[index].id], frames[own]
        if terminal.vt == "line":
            own_frames = own_frames[np.flatnonzero(~(np.abs(own_frames.i) < terminal.min_current_a).any(axis=1))]
        if len(own_frames):
            seen.setdefault(bus.id, []).append(_measured(bus, own_frames))
    chosen = [min(each, key=lambda view: view[0])[1] for each in seen.values()]
    return sorted((dip for dip in chosen if dip), key=lambda dip: (-dip.depth_percent, dip.bus))


def _measured(bus: Bus, frames: Frames) -> tuple[float, Dip | None]:
    """How poor a witness of its bus the terminal is, and the dip that it saw.

    A fast stream is better than a slow one, and one whose voltage came back is better than one on a line that
    was switched out.
    """
    # Where the neutral is free to move, an earth fault does not reach the loads, which are between phases.
    loops = slice(0, 3) if bus.earthing == "solid" else slice(3, 6)
    rated_v = bus.phase_voltage_v if bus.earthing == "solid" else bus.kv * 1000
    each_pu, time_us = np.abs(loop_voltages(frames.v))[:, loops] / rated_v, frames.time_us
    lowest_pu = each_pu.min(axis=1)
    spans = _spans(lowest_pu)
    if not spans:
        # It vouches for the bus only as far as it would have seen a dip.
        sound = len(frames) > 1 and lowest_pu.min() >= _THRESHOLD_PU and np.diff(time_us).max() <= _TIMING_GAP_US
        return (0.5 if sound and time_us[-1] - time_us[0] >= SECOND_US else 4), None
    start, end = min(spans, key=lambda span: lowest_pu[span[0] : span[1]].min())
    ended = end < len(frames)
    before = max(int(np.searchsorted(time_us, time_us[start] - _SMEAR_US, side="right")) - 1, 0)
    deepest = start + int(lowest_pu[start:end].argmin())
    if _fuse_blew(frames, before, deepest):
        return 4, None

    timed = np.diff(time_us[start - 1 : end + 1]).max() <= _TIMING_GAP_US
    began_us = _edge_us(time_us[:end], lowest_pu[:end], start)
    ended_us = -_edge_us(-time_us[start:][::-1], lowest_pu[start:][::-1], len(frames) - end) if ended else time_us[-1]
    depth_percent, duration_ms = 100 * (1 - lowest_pu[deepest]), round((ended_us - began_us) / 1000)
    if timed and ended and duration_ms < _SHORTEST_MS:
        return 0.5, None
    names, low = LOOPS[loops], each_pu[start:end].min(axis=0) < _THRESHOLD_PU
    before_pu = max(each_pu[before, each_pu[deepest].argmin()], lowest_pu[deepest], 1e-9)
    return (0 if ended else 2) + (0 if timed else 1), Dip(
        bus.id,
        bus.kv,
        round(began_us),
        round(float(depth_percent), 2),
        round(float(100 * (1 - lowest_pu[deepest] / before_pu)), 2),
        duration_ms if timed else None,
        ended,
        nrs_048_class(depth_percent, duration_ms) if timed and ended else None,
        [name.rstrip("G") for name, dipped in zip(names, low, strict=True) if dipped],
        len(spans),
    )


def _spans(lowest_pu: Floats) -> list[tuple[int, int]]:
    """From each fall below the threshold to the recovery. A voltage that was low from the start has not dipped."""
    spans, start, was_sound = [], None, False
    for row, level_pu in enumerate(lowest_pu.tolist()):
        if start is None and was_sound and level_pu < _THRESHOLD_PU:
            start = row
        elif start is not None and level_pu >= min(_RECOVERED_PU, (_THRESHOLD_PU + lowest_pu[:start].max()) / 2):
            spans.append((start, row))
            start = None
        was_sound |= level_pu >= _THRESHOLD_PU
    return spans if start is None else [*spans, (start, len(lowest_pu))]


def _edge_us(time_us: Ints, level_pu: Floats, first_low: int) -> float:
    """When the voltage was half-way through its fall. The threshold itself is crossed early in a smeared step."""
    first = min(int(np.searchsorted(time_us, time_us[first_low] - 2 * _SMEAR_US)), first_low - 1)
    end = np.searchsorted(time_us, time_us[first_low] + _SMEAR_US, side="right")
    top = first + int(level_pu[first:first_low].argmax())
    half_pu = (level_pu[top] + level_pu[first_low:end].min()) / 2
    row = top + int(np.argmax(level_pu[top:end] <= half_pu))
    share = (level_pu[row - 1] - half_pu) / (level_pu[row - 1] - level_pu[row])
    return float(time_us[row - 1] + share * (time_us[row] - time_us[row - 1]))


def _fuse_blew(frames: Frames, before: int, deepest: int) -> bool:
    """Load cannot stay as it was, and balanced, under a voltage that has really lost a phase or all three."""
    v, i = np.abs(to_sequences(frames.v)), np.abs(to_sequences(frames.i))
    low = np.abs(frames.v).min(axis=1) < _BLOWN_FUSE_PU * v[before, 1]
    if not (low[deepest] and low[-1] and i[before, 1] > _LEAST_LOAD_A):
        return False
    # Only while the voltage had gone and the breaker was still closed, for the lost VT may have tripped it.
    rows = np.flatnonzero(low)[:2]
    return bool((np.abs(i[rows] - i[before]) < STEADY_LOAD_SHARE * i[before, 1]).all())
