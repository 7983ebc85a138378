"""Locates a fault from two or more ends of its circuit.

Each line is tried in turn. The place is fitted by least squares together with all that is not exactly known: every VT,
CT, clock and line constant, the loads and infeeds that are not measured, and the state of a series capacitor.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from engine.basics.arrays import Complexes, Floats
from engine.basics.fault_types import fault_loop, phases_of, resistance_ohm
from engine.basics.phasors import loop_voltages, to_sequences
from engine.network.branches import LongLine
from engine.network.faults import Location, Place, share_between
from engine.network.line_tree import LineTree, State

# Standard deviations, as shares. Z1 follows from the towers' geometry, Z0 hangs on the soil, and charging on the sag.
_Z1_ERROR, _Z0_ERROR, _CHARGING_ERROR = 0.02, 0.06, 0.1
# On a flat line that is not transposed, the outer phases' mutual reactance is 8% of X1 below the mean.
_ASYMMETRY_ERROR, _UNTRANSPOSED_ERROR = 0.01, 0.05
_ASYMMETRIES = np.array([[[0, 1, -1], [1, 0, 0], [-1, 0, 0]], [[0, 1, 1], [1, 0, -2], [1, -2, 0]]]) / [
    [[1]],
    [[3**0.5]],
]
# Likewise of each VT and CT, in size and in radians, and of a phasor. A tower's footing has a little reactance.
_VT_ERROR, _CT_ERROR, _NOISE_PU, _FOOTING_X_SHARE = 0.003, 0.005, 0.001, 0.02
# Of a source's strength and its emf; of how load follows the voltage; and a tapped load where no frame shows it.
_PLANT_ERROR, _EMF_ERROR_PU, _LOAD_ERROR, _TAPPED_A = 0.2, 0.3, 0.2, 200.0
# A bank is made to 2%. As its varistor conducts, it goes from -j1 through about 0.35 - j0.5 towards nothing.
_BANK_ERROR, _CONDUCTING, _CONDUCTING_ERROR = 0.02, 0.2 - 0.4j, (0.15, 0.3)
# The instruments' own phase errors do not add up to this, so it is the clocks'.
_UNSYNCHRONISED_RAD = np.radians(3)
# Of the line: a fault at its end may read this far beyond it; and a place with this doubt could be anywhere on it.
OVERREACH_SHARE, MOST_DOUBT_SHARE = 0.1, 0.5
# A smeared frame holds some of the current's offset too, which moves the place by this share of the line.
_SMEARED_DOUBT_SHARE = 0.05
# The frame that is chosen is more than half full; beyond these, the fault is no plain resistance.
_LEAST_FILLED, _MOST_FILLED = 0.5, 1.15
# Wide enough to say nothing; and the step that slopes are taken over.
_FREE, _STEP = 10.0, 1e-6


class Induced(NamedTuple):
    """The drop that coupled lines cause along a line from its `from` end, going by their currents at either end."""

    volts: tuple[complex, complex]
    doubt_v: float
    # A fault that a twin shares need not return through a resistance.
    shared: bool = False


@dataclass(frozen=True)
class Measured:
    """`during` and `before` hold the six phasors of each of the tree's ends."""

    tree: LineTree
    rated_v: float
    fault_type: str
    during: Complexes
    before: Complexes | None
    induced: Mapping[str, Induced]
    # Part of `during` is the load from before. The ends' voltages still agree at the fault, but that is no resistance.
    smeared: bool = False


def locate_from_ends(measured: Measured) -> list[Place]:
    """Each line that it may be on, with a weight. What lies beyond the tree has no line."""
    tree = measured.tree
    fits = [_Fit(measured, name, *bank) for name, span in tree.spans.items() for bank in _bank_states(span.line)]
    spread = min(fit.spread for fit in fits)
    evidence = np.array([-fit.misfit / spread**2 / 2 - fit.narrowing for fit in fits])
    places = []
    for fit, weight in zip(fits, np.exp(evidence - evidence.max()).tolist(), strict=True):
        span, location = tree.spans[fit.line], fit.location(spread)
        at, sigma = span.line.capacitor_at, location.uncertainty / 2
        low, high = (0, 1) if at is None else (at, 1) if fit.past else (0, at)
        # At a measured end it is known to be inside, however it reads.
        low -= OVERREACH_SHARE * (low == 0 and span.start in tree.ends)
        high += OVERREACH_SHARE * (high == 1 and span.end in tree.ends)
        weight *= tree.network.site.line[fit.line].length_km
        clipped = location._replace(fraction=float(np.clip(location.fraction, max(low, 0), min(high, 1))))
        places.append(Place(fit.line, clipped, weight * share_between(location.fraction, sigma, low, high)))
        for node, outside in ((span.start, (-np.inf, -OVERREACH_SHARE)), (span.end, (1 + OVERREACH_SHARE, np.inf))):
            if len(tree.lines_at[node]) == 1:
                places.append(Place(None, location, weight * share_between(location.fraction, sigma, *outside)))
    return places


def _bank_states(line: LongLine) -> Iterator[tuple[bool, bool]]:
    """Whether the fault is past the series capacitor, and whether that is conducting or bypassed."""
    if line.capacitor_at is None:
        yield False, False
    for past in () if line.capacitor_at is None else (False, True):
        if line.capacitor_at != past:
            yield from ((past, False), (past, True))


class _Unknowns:
    """Hands out columns of the trial values as they are asked for. Each is in its own standard deviations."""

    def __init__(self, trials: Floats | None = None) -> None:
        self._trials, self.count = trials, 0

    def real(self, *errors: float) -> Floats:
        first, self.count = self.count, self.count + len(errors)
        return np.zeros((1, len(errors))) if self._trials is None else self._trials[:, first : self.count] * errors

    def complex(self, *errors: float) -> Complexes:
        return np.asarray(self.real(*errors) + 1j * self.real(*errors))


class _Fit:
    def __init__(self, measured: Measured, line: str, past: bool, conducting: bool) -> None:
        self._measured, self.line, self.past, self._conducting = measured, line, past, conducting
        self._misfits(unknowns := _Unknowns())
        guess = np.zeros(unknowns.count)
        for done in range(12):
            trials = np.vstack([guess, guess + _STEP * np.eye(len(guess))])
            misfits = np.hstack([self._misfits(_Unknowns(trials)), trials])
            slopes = (misfits[1:] - misfits[0]).T / _STEP
            covariance = np.linalg.inv(slopes.T @ slopes)
            move = covariance @ slopes.T @ misfits[0]
            guess -= move
            if (done and abs(move[0]) * _FREE < 1e-4) or not abs(guess[0]) < 2:
                break
        self.misfit = float(((misfits[0] - slopes @ move) ** 2).sum())
        # A fit that is worse than the usual errors allow is that much less sure.
        self.spread = max(1.0, float(np.sqrt(self.misfit / (misfits.shape[1] - len(guess)))))
        self.narrowing = -float(np.linalg.slogdet(covariance)[1]) / 2
        self._sigma, self._fraction = _FREE * float(np.sqrt(covariance[0, 0])), 0.5 + _FREE * float(guess[0])

    def location(self, spread: float) -> Location:
        fault_type, (v, drawn_a), share = self._measured.fault_type, self._at_fault[-1], None
        if self._measured.smeared and len(self._at_fault) > 1:
            # The share of the window that the fault filled is the one that makes it a resistance.
            was_v, loop = self._at_fault[0][0], fault_loop(fault_type)
            by_was, by_change = (
                (loop_voltages(x)[loop] * loop_voltages(drawn_a)[loop].conj()).imag for x in (was_v, v - was_v)
            )
            if by_was and _LEAST_FILLED < -by_change / by_was < _MOST_FILLED:
                share = float(-by_change / by_was)
                v, drawn_a = was_v + (v - was_v) / share, drawn_a / share
        ohm = resistance_ohm(fault_type, v, drawn_a) if share or not self._measured.smeared else None
        method = "two_ended" if len(self._measured.tree.ends) == 2 else "multi_ended"
        method += "_unsynchronised" * bool(self._clock_rad >= _UNSYNCHRONISED_RAD)
        return Location(
            self._fraction, 2 * spread * self._sigma + _SMEARED_DOUBT_SHARE * self._measured.smeared, ohm, method, share
        )

    def _misfits(self, unknowns: _Unknowns) -> Floats:
        measured, span = self._measured, self._measured.tree.spans[self.line]
        fraction = 0.5 + unknowns.real(_FREE)
        during, before = self._states(unknowns)
        parts, noise_v = [], _NOISE_PU * measured.rated_v
        self._at_fault: list[tuple[Complexes, Complexes]] = []
        for state in filter(None, (before, during)):
            at = fraction if state is during else np.full_like(fraction, fraction[0, 0].clip(0, 1))
            sides = (
                state.along(self.line, span.start, at, self.past),
                state.along(self.line, span.end, 1 - at, not self.past),
            )
            known = [side.v for side in sides if side.v is not None]
            v = sum(known[1:], known[0]) / len(known)
            drawn_a = sides[0].at(v) + sides[1].at(v)
            self._at_fault.append((v[0], drawn_a[0]))
            parts += [gap_v / noise_v for gap_v in (*state.gaps_v, *(other - known[0] for other in known[1:]))]
            if state is before and measured.before is not None:
                parts.append(drawn_a / (2 * _NOISE_PU * np.abs(measured.before[:, 3:]).max() + 1))
        loop = fault_loop(measured.fault_type)
        loop_v, loop_a = loop_voltages(v)[:, loop], loop_voltages(drawn_a)[:, loop]
        shared = self.line in measured.induced and measured.induced[self.line].shared
        doubt_v = noise_v + (_FREE if shared or measured.smeared else _FOOTING_X_SHARE) * abs(loop_v[0])
        both = np.hstack(parts)
        return np.column_stack([both.real, both.imag, (loop_v * np.exp(-1j * np.angle(loop_a))).imag / doubt_v])

    def _states(self, unknowns: _Unknowns) -> tuple[State, State | None]:
        measured, tree = self._measured, self._measured.tree
        count, sound = len(tree.ends), measured.before is not None
        clocks_rad = np.pad(unknowns.real(*[_FREE if sound else _UNSYNCHRONISED_RAD] * (count - 1)), ((0, 0), (1, 0)))
        self._clock_rad = float(np.abs(clocks_rad[0]).max())
        gains = [
            (1 + unknowns.complex(*[_VT_ERROR] * 3, *[_CT_ERROR] * 3)) * np.exp(1j * clocks_rad[:, [end]])
            for end in range(count)
        ]
        lines, banked, asymmetries = {}, {}, {}
        for name, span in tree.spans.items():
            z0, z1 = (1 + unknowns.real(error) + 1j * unknowns.real(error / 2) for error in (_Z0_ERROR, _Z1_ERROR))
            line = replace(
                span.line,
                z_ohm=span.line.z_ohm * np.hstack([z0, z1, z1]),
                y_s=span.line.y_s * (1 + unknowns.real(_CHARGING_ERROR)),
            )
            error = _ASYMMETRY_ERROR if tree.network.site.line[name].transposed else _UNTRANSPOSED_ERROR
            asymmetries[name] = (
                1j * span.line.z_ohm[1].imag * np.tensordot(unknowns.real(error, error), _ASYMMETRIES, 1)
            )
            lines[name], banked[name] = (
                (line, line) if line.capacitor_at is None else self._with_bank(name, line, unknowns)
            )
        induced_v = {name: unknowns.complex(each.doubt_v) for name, each in measured.induced.items()}

        def unbalance_v(name: str, _: str, i: Complexes) -> Complexes:
            return np.asarray((asymmetries[name] @ i[..., None])[..., 0])

        def drop_v(name: str, node: str, i: Complexes) -> Complexes:
            at_end = node == tree.spans[name].end
            coupled_v = measured.induced[name].volts[at_end] + induced_v[name] if name in induced_v else 0
            return unbalance_v(name, node, i) + (-coupled_v if at_end else coupled_v)

        first = (measured.during if measured.before is None else measured.before)[0]
        emf_v = measured.rated_v * np.exp(1j * np.angle(to_sequences(first[:3])[1]))
        emfs_v = {bus: emf_v * (1 + unknowns.complex(_EMF_ERROR_PU)) for bus in tree.fed}
        plant_times = (
            1 + np.hstack([unknowns.complex(_PLANT_ERROR), np.tile(unknowns.complex(_PLANT_ERROR), 2)])
            if tree.plant_s
            else 1
        )
        load_s = unknowns.complex(_TAPPED_A * (_FREE if sound else 1) / measured.rated_v) if tree.loaded else 0j
        following = 1 + unknowns.complex(_LOAD_ERROR) if tree.loaded else 1

        def state(phasors: Complexes, **more: object) -> State:
            ends = [end * gain for end, gain in zip(phasors, gains, strict=True)]
            return replace(State(tree, ends, load_s, emfs_v, plant_times, lines, unbalance_v), **more)  # type: ignore[arg-type]

        during = state(measured.during, load_s=load_s * following, lines=banked, drop_v=drop_v)
        return during, None if measured.before is None else state(measured.before)

    def _with_bank(self, name: str, line: LongLine, unknowns: _Unknowns) -> tuple[LongLine, LongLine]:
        """Before the fault, when it may have been out of service; and during it."""
        size_ohm = abs(complex(np.mean(line.capacitor_ohm)))
        sound_ohm = line.capacitor_ohm * (1 + unknowns.real(1 if self._conducting else _BANK_ERROR)) * np.ones(3)
        faulted_ohm = sound_ohm.copy()
        # On another line than the faulted one, its state is never taken for granted.
        for phase in phases_of(self._measured.fault_type) if self._conducting or name != self.line else ():
            own = _CONDUCTING + unknowns.real(_CONDUCTING_ERROR[0]) + 1j * unknowns.real(_CONDUCTING_ERROR[1])
            faulted_ohm[:, phase] = size_ohm * own[:, 0]
        return replace(line, capacitor_ohm=sound_ohm), replace(line, capacitor_ohm=faulted_ohm)
