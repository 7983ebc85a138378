"""Our currents may come from the same bad CT as the relay's. Each is checked against the others, and put right."""

import numpy as np

from config.transformers import Transformer
from engine.basics.arrays import Bools, Complexes
from engine.basics.direction import forwardness
from engine.basics.facts import Fact
from engine.basics.fault_types import CT_ERROR_SHARE
from engine.basics.inputs import Frames
from engine.evidence.trace import AVERAGED_FRAMES, Trace
from engine.evidence.transformer import Measurements, Sides, takes_power
from engine.network.matching import ct_errors, rated_a, referred_a, tap_doubt
from engine.network.windings import windings_of

# More than this is a through fault. A saturated CT seldom leads by more than this, or reads less than this share.
_THROUGH_PU, _SATURATED_LEAD_DEG, _SATURATED_LEAST_SHARE = 1.5, 60.0, 0.25
# No ordinary load is larger, or has its voltage further from rated, or more zero sequence in it.
_MOST_LOAD_PU, _OFF_RATED_PU, _STANDING_V0_PU = 3.0, 0.15, 0.02
# A CT is judged only on twice the least spill that counts, and by a mismatch half again a sound CT's error.
_EARTH_FLOOR_A, _MISMATCH_SHARE = 30.0, 0.15
# Two sound CTs agree within these. A wrong ratio turns the current by less than the last, and saturation by more.
_MISREAD_SHARE, _TURNED_DEG, _IN_PHASE_DEG = 0.2, 15.0, 3.0
# Even a fault near the star point makes more residual current, spill or V0 than these.
_FOREIGN_RESIDUAL_SHARE, _FOREIGN_SPILL_SHARE, _FOREIGN_V0_PU = 0.05, 0.01, 0.005


def mend_cts(sides: Sides, stirred: list[Trace]) -> None:
    mend_cts_under_load(sides)
    for side, trace in enumerate(sides.traces):
        if trace and np.isfinite(trace.x[:, 6]).any():
            _phase_cts_by_neutral(Sides(sides.evidence, sides.unit, trace))
            _neutral(Sides(sides.evidence, sides.unit, trace), side, stirred)
    if len(sides.traces) == 2 and all(sides.traces):
        for trace in filter(None, sides.traces):
            _in_through_fault(Sides(sides.evidence, sides.unit, trace))


def sound_under_load(evidence: Measurements, unit: Transformer) -> bool:
    """Of a quiet unit, whether its first frames leave nothing to mend. That spares making its traces."""
    ends = {t.bus: t.id for t in evidence.site.terminals_of(unit.id) if t.id in evidence.traces}
    if len(unit.buses) != 2 or len(ends) != 2:
        return True
    frames, tap = Frames.joined([evidence.traces.first_frame(ends[b]) for b in unit.buses]), evidence.taps.get(unit.id)
    windings = [winding for winding in windings_of(evidence.site, unit, tap) if winding.bus]
    return not (np.ptp(frames.time_us) or ct_errors(unit, windings, frames.i, frames.v, tap_doubt(unit, tap)))


def _note(sides: Sides, cause: str, fact: Fact, neutral: bool = False) -> None:
    for trace in filter(None, sides.traces):
        (trace.neutral_ct_faults if neutral else trace.ct_faults).setdefault(cause, fact)


def mend_cts_under_load(sides: Sides) -> None:
    """From the state that the frames begin in, if its voltages and currents are those of ordinary load."""
    traces = [trace for trace in sides.traces if trace]
    if len(sides.traces) != 2 or len(traces) != 2:
        return
    trace, phasors = sides.trace, sides.phasors
    known = np.isfinite(phasors[:, :, 3]).all(axis=0)
    rows = np.flatnonzero(trace.clean & (trace.stretch == 0) & known)[:AVERAGED_FRAMES]
    if not len(rows):
        return
    state = phasors[:, rows].mean(axis=1)
    v_pu = np.abs(state[:, :3]) / [[other.rated_v] for other in traces]
    most_a = _MOST_LOAD_PU * rated_a(sides.unit, sides.windings[0])
    if (np.abs(v_pu - 1) > _OFF_RATED_PU).any() or np.abs(state[0, 3:6]).max() > most_a:
        return
    for error in ct_errors(sides.unit, sides.windings, state[:, 3:6], state[:, :3], tap_doubt(sides.unit, sides.tap)):
        traces[error.side].i[:] *= error.gains
        _note(sides, error.cause, Fact("shown_by_load", error=error.fact))


def _neutral(sides: Sides, side: int, stirred: list[Trace]) -> None:
    trace, bus = sides.trace, sides.trace.terminal.bus
    residual_a, neutral_a = sides.earth_currents_a(side)
    rated = rated_a(sides.unit, sides.windings[side])
    matched_pu = sides.matched_pu(side)
    spill_pu = matched_pu.sum(axis=0)
    spill_a = np.abs(spill_pu - np.nan_to_num(spill_pu[0])).max(axis=1) * rated
    v0 = trace.v012[:, 0] - (trace.v012[0, 0] if abs(trace.v012[0, 0]) < _STANDING_V0_PU * trace.rated_v else 0)

    # A sound winding takes zero-sequence power, and its other side balances what it carries.
    passive = takes_power(v0, residual_a)
    large = np.abs(residual_a) > _EARTH_FLOOR_A + CT_ERROR_SHARE * np.abs(trace.i).max(axis=1)
    balanced = spill_a < CT_ERROR_SHARE * np.abs(residual_a)
    through: Bools = trace.clean & large & (balanced | (np.isnan(spill_a) & passive))
    if through.any() and sides.evidence.site.bus[bus].earthing != "resonant":
        _neutral_reading(sides, through, residual_a, neutral_a)

    # Current in a winding's neutral moves its voltages or its other side. If it does neither, it is not this winding's.
    alone = (np.abs(neutral_a) > _EARTH_FLOOR_A) & (np.abs(residual_a) < _FOREIGN_RESIDUAL_SHARE * np.abs(neutral_a))
    unmoved = np.abs(v0) < _FOREIGN_V0_PU * trace.rated_v
    foreign = alone & (spill_a < _FOREIGN_SPILL_SHARE * np.abs(neutral_a)) & unmoved
    if foreign.any() and _earth_fault_elsewhere(sides, stirred, foreign, neutral_a):
        _note(sides, "neutral_ct_position", Fact("neutral_ct_on_busbar_side", bus=bus), neutral=True)
        trace.x[foreign, 6] = 0


def _neutral_reading(sides: Sides, through: Bools, residual_a: Complexes, neutral_a: Complexes) -> None:
    """Earth current that passes through a winding is the same in its neutral as in its lines."""
    trace, row = sides.trace, int(through.argmax())
    reading = complex(-neutral_a[row] / residual_a[row])
    size, turned_deg = abs(reading), abs(np.angle(reading, deg=True))
    if size < _MISREAD_SHARE:
        cause, error, true_a = "neutral_ct_position", Fact("ct_misses"), np.where(through, -residual_a, neutral_a)
    elif turned_deg > 180 - _TURNED_DEG:
        cause, error, true_a = "ct_polarity", Fact("ct_reversed"), neutral_a / reading
    elif turned_deg < _TURNED_DEG and abs(size - 1) > _MISREAD_SHARE:
        cause, error, true_a = "ct_ratio", Fact("ct_reads", times=size), neutral_a / reading
    else:
        return
    fact = Fact("neutral_ct_wrong", bus=trace.terminal.bus, error=error, through_a=abs(residual_a[row]))
    _note(sides, cause, fact, neutral=True)
    trace.x[:, 6] = true_a


def _earth_fault_elsewhere(sides: Sides, stirred: list[Trace], rows: Bools, neutral_a: Complexes) -> bool:
    others = [trace for trace in stirred if trace.terminal.asset != sides.unit.id]
    residuals_a = [np.abs(other.at(sides.trace.t[rows])[:, 3:6].sum(axis=1)) for other in others]
    return any((residual_a > np.abs(neutral_a[rows])).any() for residual_a in residuals_a)


def _phase_cts_by_neutral(sides: Sides) -> None:
    """If all the neutral's current is in the bus's other terminals, it has passed through the phase CTs too."""
    trace, neutral_a = sides.trace, sides.trace.x[:, 6]
    missed = np.abs(trace.i.sum(axis=1) + neutral_a) > _MISMATCH_SHARE * np.abs(neutral_a) + _EARTH_FLOOR_A
    if missed.any() and not sides.unit.windings.auto:
        theirs_a = sides.neighbours_a()
        found = np.abs(theirs_a.sum(axis=1) + neutral_a) < CT_ERROR_SHARE * np.abs(neutral_a)
        _replace(sides, found & missed, theirs_a - theirs_a[:1] + trace.i[:1], Fact("neutral_and_neighbours"))


def _in_through_fault(sides: Sides) -> None:
    """Less out than in may be a bad CT, or a second fault inside. It takes a witness to tell which."""
    trace, own = sides.trace, sides.own
    winding, frames = sides.windings[own], np.arange(len(trace))
    matched_pu = sides.matched_pu(own)
    change_pu = matched_pu - np.nan_to_num(matched_pu[:, :1])
    phase = np.nan_to_num(np.abs(change_pu.sum(axis=0))).argmax(axis=1)
    ours, theirs = (change_pu[side, frames, phase] for side in (own, 1 - own))
    short = np.abs(ours + theirs) > (_MISMATCH_SHARE + tap_doubt(sides.unit, sides.tap)) * np.abs(theirs)
    short &= np.abs(theirs) > _THROUGH_PU
    if not short.any():
        return
    witness_pu = referred_a(sides.neighbours_a(), winding, winding) / rated_a(sides.unit, winding)
    witness = (witness_pu - np.nan_to_num(witness_pu[:1]))[frames, phase]
    confirmed = np.abs(witness + theirs) < _MISMATCH_SHARE * np.abs(theirs)
    refuted = np.abs(witness - ours) < _MISMATCH_SHARE * np.abs(ours)
    like_through = np.abs(np.angle(-ours * theirs.conj(), deg=True)) < _SATURATED_LEAD_DEG
    like_through &= (np.abs(ours) < np.abs(theirs)) & (np.abs(ours) > _SATURATED_LEAST_SHARE * np.abs(theirs))
    # No fault lets more out than goes in.
    change = trace.x - trace.x[:1]
    inflow = forwardness(change[:, :3], change[:, 3:6]) > 0

    zero_a = np.where(np.isnan(trace.x[:, 6]), trace.i012[:, 0] * winding.earthed, -trace.x[:, 6] / 3)
    true_a = zero_a[:, None] - referred_a(sides.phasors[1 - own, :, 3:6], sides.windings[1 - own], winding)
    mended = short & (confirmed | (like_through & inflow))
    _replace(sides, mended, true_a, Fact("other_side"))
    trace.i[short & like_through & ~mended & ~refuted] = np.nan


def _replace(sides: Sides, rows: Bools, true_a: Complexes, witness: Fact) -> None:
    """Puts the true currents in, and names the CT's fault by what it read of them."""
    trace = sides.trace
    if not rows.any():
        return
    row = int(np.where(rows, trace.clean + 1, 0).argmax())
    phase = int(np.abs(trace.i[row] - true_a[row]).argmax())
    reading = complex(trace.i[row, phase] / true_a[row, phase])
    if abs(reading + 1) < _MISREAD_SHARE:
        cause, error = "ct_polarity", Fact("ct_reversed")
    elif abs(np.angle(reading, deg=True)) < _IN_PHASE_DEG or abs(reading) > 1:
        cause, error = "ct_ratio", Fact("ct_reads", times=abs(reading))
    else:
        cause, error = "ct_saturation", Fact("ct_saturated", share=abs(reading))
    error = Fact("ct_of_phase", phase="ABC"[phase], bus=trace.terminal.bus, error=error)
    _note(sides, cause, Fact("shown_by", error=error, witness=witness))
    trace.i[rows] = true_a[rows]
