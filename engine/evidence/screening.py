"""Most terminals near a fault only feel its dip. One pass over a bus's frames tells which need a closer look.

The screen may call a quiet terminal stirred, which costs only time. Its limits lie well inside those of the methods
that find faults and of the relays, so that it never does the opposite.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from config.network import Terminal
from config.site import Site
from engine.basics.arrays import Bools, Complexes, Floats, Ints, ends_of_groups
from engine.basics.clock import SECOND_US
from engine.basics.inputs import Frames
from engine.basics.phasors import A
from engine.evidence.cleaning import FAST_GAP_CYCLES

# How far a current may stray from what its first frame's load would draw: as a share of that load, more for each
# share that the voltage has moved, for not all load is an impedance, and at most.
_STRAY_SHARE, _STRAY_PER_DIP, _MOST_STRAY_SHARE = 0.03, 1.5, 0.35
# A third of the least spill that is taken for a fault; but a fault in a winding may draw next to nothing.
_STRAY_A, _STRAY_IN_TRANSFORMER_A = 5.0, 0.1
# Short of the rise and the residual current that begin a search for a fault, and of every relay's pickup.
_RISE_TIMES_LOAD, _RESIDUAL_SHARE, _RESIDUAL_A, _SHARE_OF_PICKUP = 1.2, 0.03, 5.0, 0.8
# Just short of the shift of a neutral-limited fault, which makes a fraction of an ampere telling.
_SHIFT_PU, _SHIFT_V2_SHARE, _SHIFTED_RESIDUAL_SHARE, _SHIFTED_RESIDUAL_A = 0.09, 0.3, 0.002, 0.3
# The first frame stands for load only at service voltage and with like phases. A dip is 0.9 pu, and rounding.
_SOUND_PU, _BALANCED_SHARE, _DIP_PU = 0.1, 0.2, 0.901
# Half the errors that the search for a fault allows in a bus's sum, and in the sum of its residual currents.
_BUS_ERROR_SHARE, _BUS_ERROR_A, _RESIDUAL_ERROR_SHARE = 0.05, 7.0, 0.01


class Protection(NamedTuple):
    """What must be known of a terminal's relays to read its frames. Pickups are the lowest, or infinite."""

    phase_pickup_a: float
    earth_pickup_a: float
    # Whether its restricted earth fault scheme takes the load's neutral current out of the sum.
    fifth_ct: bool


class Screen(NamedTuple):
    # The terminals that showed nothing but load following its voltage, and those with a frame in every cycle.
    quiet: frozenset[str]
    fast: frozenset[str]
    # Whether what flowed in always flowed out again, by the terminals that were heard.
    balanced: bool
    # The stamps at which some voltage was low enough for a dip, in order.
    low_us: Ints


def screen(site: Site, names: list[str], frames: Frames, protection: Callable[[str], Protection]) -> Screen:
    """The frames are one bus's, by terminal and then time. Every test fails on NaN."""
    first, last = ends_of_groups(frames.terminal)
    terminals = [site.terminal[name] for name in names]
    counts = last - first + 1
    # Single precision is ample for a screen.
    channels: NDArray[Any] = np.ascontiguousarray(frames.phasors.T, dtype=np.complex64)
    v, i = channels[:3] / np.float32(site.bus[terminals[0].bus].phase_voltage_v), channels[3:6]
    v_pu, i_a, v0, residual = np.abs(v), np.abs(i), v.sum(axis=0) / 3, i.sum(axis=0)
    most_a = i_a.max(axis=0)
    load_a, peak_a = most_a[first], np.maximum.reduceat(most_a, first)
    earth_a = np.maximum.reduceat(np.fmax(np.abs(residual), np.abs(channels[6])), first)
    floor_a = np.array([_STRAY_IN_TRANSFORMER_A if t.asset in site.transformer else _STRAY_A for t in terminals])

    quiet = (np.abs(v_pu[:, first] - 1) < _SOUND_PU).all(axis=0)
    quiet &= np.ptp(i_a[:, first], axis=0) < _BALANCED_SHARE * load_a + floor_a
    quiet &= (peak_a < _RISE_TIMES_LOAD * load_a + floor_a) & (earth_a < _RESIDUAL_SHARE * load_a + _RESIDUAL_A)
    quiet &= np.maximum.reduceat(_astray_a(v - v0, i, first, counts, load_a), first) < floor_a
    pickups_a = np.array([protection(name)[:2] for name in names]).T
    quiet &= (np.array([peak_a, earth_a]) < _SHARE_OF_PICKUP * pickups_a).all(axis=0)
    shifted = _shifted(v, v0)
    if shifted.any():
        # Lines and windings carry earth current of their own, and one terminal must stand for the shift itself.
        witness = min(terminal.id for terminal in terminals)
        quiet &= [t.asset not in site.line and t.asset not in site.transformer and t.id != witness for t in terminals]
        moved_a = np.where(shifted, np.abs(residual - _as_at_first(residual, v, first, counts)), 0)
        quiet &= np.maximum.reduceat(moved_a, first) < _SHIFTED_RESIDUAL_SHARE * load_a + _SHIFTED_RESIDUAL_A

    gap_us = np.diff(frames.time_us, append=0)
    gap_us[last] = 0
    fast = (np.maximum.reduceat(gap_us, first) <= FAST_GAP_CYCLES * SECOND_US / site.frequency_hz) & (counts > 2)
    low = (v_pu < _DIP_PU).any(axis=0) | (np.abs(v - v[[1, 2, 0]]) < _DIP_PU * np.sqrt(3)).any(axis=0)
    balanced = _balanced(frames.time_us, i, most_a, counts, shifted)
    return Screen(_named(terminals, quiet), _named(terminals, fast), balanced, np.unique(frames.time_us[low]))


def _named(terminals: list[Terminal], chosen: Bools) -> frozenset[str]:
    return frozenset(terminals[number].id for number in np.flatnonzero(chosen).tolist())


def _as_at_first(current: Complexes, v: Complexes, first: Ints, counts: Ints) -> Complexes:
    """Each terminal's first frame, turned on with the voltages, as off-nominal frequency turns it."""
    v1 = v[0] + np.complex64(A) * v[1] + np.complex64(A**2) * v[2]
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(v1 * np.repeat(current[first] / v1[first], counts))


def _astray_a(v: Complexes, i: Complexes, first: Ints, counts: Ints, load_a: Floats) -> Floats:
    """How much further than allowed each frame's current is from its load's. No load draws on a shifted neutral."""
    with np.errstate(divide="ignore", invalid="ignore"):
        expected = v * np.repeat(i[:, first] / v[:, first], counts, axis=1)
    v_pu = np.abs(v)
    dip_pu = np.abs(v_pu - np.repeat(v_pu[:, first], counts, axis=1)).max(axis=0)
    allowed_a = np.minimum(_STRAY_SHARE + _STRAY_PER_DIP * dip_pu, _MOST_STRAY_SHARE) * np.repeat(load_a, counts)
    return np.asarray(np.abs(i - expected).max(axis=0) - allowed_a)


def _shifted(v: Complexes, v0: Complexes) -> Bools:
    """An earth fault on a solidly earthed system moves the negative sequence as much, and is no such shift."""
    v2 = (v[0] + np.complex64(A**2) * v[1] + np.complex64(A) * v[2]) / 3
    return np.asarray(np.abs(v0) > np.maximum(_SHIFT_PU, np.abs(v2) / _SHIFT_V2_SHARE))


def _balanced(time_us: Ints, i: Complexes, most_a: Floats, counts: Ints, shifted: Bools) -> bool:
    """Only frames with the same stamps can be summed as they are."""
    shape = len(counts), int(counts[0])
    if len(counts) < 2 or np.ptp(counts) or (time_us.reshape(shape) != time_us[: shape[1]]).any():
        return False
    currents, largest_a = i.reshape(3, *shape), most_a.reshape(shape).max(axis=0)
    inflow, error_a = currents.sum(axis=1), _BUS_ERROR_A + _BUS_ERROR_SHARE * largest_a
    residual_a = np.abs(currents.sum(axis=0)).max(axis=0)
    tight_a = _SHIFTED_RESIDUAL_A + _SHIFTED_RESIDUAL_SHARE * largest_a + _RESIDUAL_ERROR_SHARE * residual_a
    earth_error_a = np.where(shifted.reshape(shape).any(axis=0), tight_a, error_a)
    return bool((np.abs(inflow) < error_a).all() and (np.abs(inflow.sum(axis=0)) < earth_error_a).all())
