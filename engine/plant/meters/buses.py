"""Says once what is wrong with each bus's voltages, so that the checks need not each guess."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from engine.basics.arrays import Bools, Floats, Ints, first_of_group, previous_in_group
from engine.basics.clock import NEVER_US, SECOND_US, to_us
from engine.basics.series import ratio, second_key
from engine.network.model import Network
from engine.plant.meters.samples import FLOWING_A, Samples

_DEAD_PU = 0.2
# An earth fault cannot take the neutral outside the voltage triangle; a resonance can.
_INVERSION = 1.2
# An open conductor that has not fallen shifts an unearthed neutral by half at most.
_OPEN_CONDUCTOR_SHIFT_PU = 0.6
# After this long without a sample from the clock that is furthest ahead, a bus follows another.
_FORGET_US = to_us(5)


class Finding(IntEnum):
    BELIEVED = 0
    VT_FAILURE = 1
    OPEN_CONDUCTOR = 2
    FERRORESONANCE = 3


@dataclass(frozen=True)
class Buses:
    """One row for each bus and second, from the most believable of its terminals."""

    bus: Ints
    time_us: Ints
    before_us: Ints
    # The sample before, from the same terminal and so by the same clock.
    own_before_us: Ints
    sample: Ints
    finding: Ints
    phases_pu: Floats
    v0_pu: Floats
    v1_pu: Floats
    v2_pu: Floats
    # The rest is by sample. Its row here, or -1:
    row_of_sample: Ints
    vt_suspect: Bools
    # Whether another terminal on the bus has a believable voltage meanwhile.
    witnessed: Bools
    phase_open: Bools

    @property
    def fuse_possible(self) -> Bools:
        """An open delta reads a third of full shift for a blown primary fuse, and without the phases cannot tell."""
        return np.isnan(self.v1_pu) & (np.abs(self.v0_pu - 1 / 3) < 0.07)


class BusDiagnosis:
    def __init__(self, network: Network) -> None:
        site = network.site
        self._network = network
        self._solid = np.array([bus.earthing == "solid" for bus in site.buses], dtype=bool)
        # A bank or a motor that loses a phase has an alarm of its own.
        self._carries = np.array(
            [site.kind.get(terminal.asset or "") not in ("capacitor", "motor") for terminal in site.terminals], bool
        )
        self._time_us, self._seen_us = np.full((2, len(site.buses)), NEVER_US)
        self._believed = np.zeros(len(site.buses), dtype=bool)
        self._forget_us = _FORGET_US + 2 * to_us(site.timing.frame_lateness_s)

    def step(self, samples: Samples, now_us: int) -> Buses:
        bus_of_sample = self._network.bus_of_terminal[samples.terminal]
        _, group = np.unique(second_key(bus_of_sample, samples.time_us), return_inverse=True)
        phases_pu, (v0, v1, v2) = np.abs(samples.v_pu), np.abs(samples.v012_pu).T
        suspect = _vt_suspect(samples, group, phases_pu)
        phase_open = self._carries[samples.terminal] & _phase_open(samples)

        live = phases_pu.max(axis=1) > _DEAD_PU
        rank = np.select([suspect, v1 > 0.7, live, np.isnan(v0), np.isnan(v1)], [2, 0, 1, 5, 3], default=4)
        order = np.lexsort((rank, group))
        best = order[first_of_group(group[order])]
        lead = self._new(best[rank[best] < 5], bus_of_sample, samples.time_us, now_us)
        bus, time_us = bus_of_sample[lead], samples.time_us[lead]

        broken = np.bincount(group, phase_open)[group[lead]] > 0
        inverted = (v0[lead] > _INVERSION * np.where(np.isnan(v1[lead]), 1.1, v1[lead])) & (v0[lead] > 0.8)
        finding = np.select(
            [
                suspect[lead],
                broken & ((v0[lead] < _OPEN_CONDUCTOR_SHIFT_PU) | (v2[lead] > 0.15)),
                inverted & ~self._solid[bus] & ~(v2[lead] > 0.15),
            ],
            [Finding.VT_FAILURE, Finding.OPEN_CONDUCTOR, Finding.FERRORESONANCE],
            default=Finding.BELIEVED,
        )

        row_of_group = np.full(len(best), -1)
        row_of_group[group[lead]] = np.arange(len(lead))
        row = row_of_group[group]
        before_us = previous_in_group(bus, time_us, self._time_us)
        # Slow streams need not share a second, so a witness may also have spoken since this terminal last did.
        believed_us = np.where(previous_in_group(bus, rank[lead] < 2, self._believed), before_us, NEVER_US)
        between = np.append(believed_us, NEVER_US)[row] // SECOND_US > samples.before_us // SECOND_US
        witnessed = (rank[best][group] < 2) | between
        voltages = phases_pu[lead], v0[lead], v1[lead], v2[lead]
        times_us = time_us, before_us, samples.before_us[lead]
        return Buses(bus, *times_us, lead, finding, *voltages, row, suspect, witnessed, phase_open)

    def _new(self, lead: Ints, bus_of_sample: Ints, time_us: Ints, now_us: int) -> Ints:
        """Keeps each bus's rows in time order, even where its terminals' clocks disagree."""
        bus = bus_of_sample[lead]
        later = time_us[lead] // SECOND_US > self._time_us[bus] // SECOND_US
        new: Bools = later | (now_us - self._seen_us[bus] > self._forget_us)
        self._seen_us[bus[new]] = now_us
        return lead[new]


def _vt_suspect(samples: Samples, group: Ints, phases_pu: Floats) -> Bools:
    """A blown fuse moves a voltage and nothing else. Anything real also unbalances the currents on the bus."""
    v0, v1, v2 = np.abs(samples.v012_pu).T
    i0, i1, i2 = np.nan_to_num(np.abs(samples.i012_a)).T
    load_a, unbalanced_a = np.bincount(group, i1)[group], np.bincount(group, np.maximum(i0, i2))[group]
    lowest, highest = phases_pu.min(axis=1), phases_pu.max(axis=1)
    # Phases that shrink without turning give equal zero and negative sequences. An earth fault that is not on a
    # solid system gives the zero sequence alone, and a fault beyond a delta winding the negative alone.
    shrunk = (lowest < 0.8 * highest) & (np.abs(v0 - v2) < 0.15 * v2 + 0.01)
    distorted = (v2 > 0.15 * v1) & (load_a > FLOWING_A)
    # Load takes on at least the voltage's unbalance. The less the voltages look like a fuse, the less is asked for.
    real = unbalanced_a > np.maximum(np.where(shrunk, 0.7, 0.4) * ratio(v2, v1) * load_a, 0.2 * FLOWING_A)
    some_lost = (shrunk | distorted) & (highest > 0.8) & (highest < 1.2) & ~real
    all_lost = (highest < _DEAD_PU) & (i1 > FLOWING_A) & (i2 < 0.25 * i1) & ~(i1 > 2 * samples.usual_a)
    return np.asarray(some_lost | all_lost)


def _phase_open(samples: Samples) -> Bools:
    """One phase carries nothing, and the others carry load and not fault current."""
    lowest, middle, highest = np.sort(np.abs(samples.i_a), axis=1).T
    # A load between two phases looks the same, but it was never balanced and hardly moves the voltages.
    never_balanced = np.isnan(samples.usual_a)
    load = np.where(never_balanced, np.abs(samples.v012_pu[:, 2]) > 0.15, highest < 2.5 * samples.usual_a)
    return np.asarray((middle > FLOWING_A) & (lowest < 0.1 * middle) & load)
