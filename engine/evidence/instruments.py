"""Catches lost VTs and wrong clocks in our own measurements, before anything is concluded from them."""

from collections.abc import Callable

import numpy as np

from config.site import Site
from engine.basics.arrays import Bools, Complexes
from engine.evidence.trace import HEALTHY_PU, Trace

# A blown fuse takes at least this away, though the other phases feed some back. No bus runs above the second.
_LOST_PU, _HIGHEST_PU = 0.3, 1.2
# It leaves the other phases as they were; or, if that is not known, within the range of service voltage.
_STILL_PU, _NEAR_RATED_PU = 0.02, 0.12
# It leaves the load as it was too, and balanced, which shows only in a load that is well above the noise.
STEADY_LOAD_SHARE, _LOADED_TIMES_LEAST = 0.1, 5
# A leap that is too large for load must show at both ends. Leaps that are further apart are of two disturbances.
_LEAP_TIMES_LOAD, _LEAP_A, _MAX_SHIFT_S = 1.5, 50, 5.0


class Voltages:
    """Each terminal's voltages as they were sent, for the others of its bus to be checked against."""

    def __init__(self, site: Site, trace_of: Callable[[str], Trace | None]) -> None:
        self._site, self._trace_of = site, trace_of
        self._sent: dict[str, tuple[Complexes, Bools]] = {}

    def mend(self, trace: Trace) -> None:
        """Where a VT is lost, takes the voltage from another terminal of the bus, or leaves it unknown."""
        v, lost = self._as_sent(trace)
        size_v, absent = np.abs(v), np.isnan(v[:, 0])
        # A VT on the line side of an open breaker reads nothing, rightly.
        doubted = trace.clean & (size_v < trace.rated_v * (_HIGHEST_PU - _LOST_PU)).any(axis=1)
        doubted &= trace.switched_in
        rows = np.flatnonzero(lost | absent | doubted)
        if not len(rows):
            return
        borrowed = self._borrowed(trace, rows)
        low = (np.abs(borrowed) - size_v[rows] > _LOST_PU * trace.rated_v).any(axis=1)
        bad = lost[rows] | (low & doubted[rows] & (np.abs(borrowed).min(axis=1) > HEALTHY_PU * trace.rated_v))
        if bad.any():
            trace.vt_lost_s = trace.step_s(int(rows[bad.argmax()]))
        replaced = bad | absent[rows]
        trace.v[rows[replaced]] = borrowed[replaced]

    def _borrowed(self, trace: Trace, rows: np.ndarray) -> Complexes:
        borrowed = np.full((len(rows), 3), np.nan, dtype=complex)
        for terminal in self._site.terminals_of(trace.terminal.bus):
            wanted = np.isnan(borrowed[:, 0])
            if not wanted.any():
                break
            if terminal is not trace.terminal and (other := self._trace_of(terminal.id)):
                (v, lost), theirs = self._as_sent(other), other.rows_at(trace.t[rows])
                sound = (theirs >= 0) & other.clean[theirs] & ~lost[theirs] & wanted
                for end, at in ((trace, rows), (other, theirs)):
                    sound &= end.terminal.vt == "bus" or end.switched_in[at]
                borrowed[sound] = v[theirs[sound]]
        return borrowed

    def _as_sent(self, trace: Trace) -> tuple[Complexes, Bools]:
        if trace.terminal.id not in self._sent:
            self._sent[trace.terminal.id] = trace.v.copy(), _lost_alone(trace)
        return self._sent[trace.terminal.id]


def _lost_alone(trace: Trace) -> Bools:
    """A blown fuse takes a voltage away and moves nothing else; a fault moves the others, or the currents."""
    v_pu, lost = np.abs(trace.v) / trace.rated_v, np.zeros(len(trace), dtype=bool)
    steps = np.flatnonzero(trace.stepped)
    for row in [0, *steps[(v_pu[steps - 1] - v_pu[steps] > _LOST_PU).any(axis=1)].tolist()]:
        i_a = np.abs(trace.i[row])
        if lost[row] or not i_a.min() >= _LOADED_TIMES_LEAST * trace.terminal.min_current_a:
            continue
        if row:
            fall_pu = v_pu[row - 1] - v_pu[row]
            phases = fall_pu > _LOST_PU
            quiet = np.abs(trace.i[row] - trace.i[row - 1]).max() < STEADY_LOAD_SHARE * i_a.max()
            found = quiet and (np.abs(fall_pu[~phases]) < _STILL_PU).all()
        else:
            phases = v_pu[0] < 1 - 2 * _LOST_PU
            balanced = np.ptp(i_a) < STEADY_LOAD_SHARE * i_a.max()
            # With all three gone it may be a fault that already stands, unless this current proves to be mere load.
            was_load = not phases.all() or np.nanmax(np.abs(trace.i)) > _LEAP_TIMES_LOAD * i_a.max()
            found = balanced and was_load and (np.abs(v_pu[0, ~phases] - 1) < _NEAR_RATED_PU).all()
        if found and phases.any():
            still_low = v_pu[row:, phases].max(axis=1) < 1 - _LOST_PU / 2
            lost[row:] |= np.logical_and.accumulate(still_low)
    return lost


def align_clocks(ends: list[Trace], reported_s: list[float]) -> None:
    """Current cannot leap at one end of a line while the other end feels nothing, unless a clock is wrong."""
    leaps = [_first_leap_s(trace) for trace in ends]
    if len(ends) != 2 or leaps[0] is None or leaps[1] is None:
        return
    (early_s, early), (late_s, late) = sorted(zip((leaps[0], leaps[1]), ends, strict=True), key=lambda end: end[0])
    felt = late.stepped & (np.abs(late.start_s - early_s) < late.cycle_s / 2)
    was_open = np.abs(late.at(np.array([early_s]))[0, 3:6]).min() < late.terminal.min_current_a
    if not late.cycle_s / 2 < late_s - early_s < _MAX_SHIFT_S or felt.any() or was_open:
        return
    # The end that agrees with the relays is taken to be right.
    doubts_s = [min((abs(at_s - leap_s) for at_s in reported_s), default=0) for leap_s in (early_s, late_s)]
    trace, shift_s = (early, late_s - early_s) if doubts_s[1] < doubts_s[0] else (late, early_s - late_s)
    trace.t, trace.start_s, trace.end_s = trace.t + shift_s, trace.start_s + shift_s, trace.end_s + shift_s
    trace.clock_shift_s += shift_s


def _first_leap_s(trace: Trace) -> float | None:
    i_a = np.abs(trace.i)
    leaps = np.flatnonzero((i_a[1:] > _LEAP_TIMES_LOAD * i_a[:-1] + _LEAP_A).any(axis=1)) + 1
    exact = len(leaps) and trace.start_s[leaps[0]] == trace.end_s[leaps[0] - 1]
    return trace.step_s(int(leaps[0])) if exact else None
