"""What each frame of a generator says about its stator's insulation, its load angle and its inertia."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from config.machines import Generator, Motor
from config.network import Capacitor, Source
from config.site import Site
from engine.basics.arrays import Bools, Floats, Ints, groups, previous_in_group
from engine.basics.clock import MINUTE_US, NEVER_US, SECOND_US
from engine.basics.series import held, ratio, rows_of, table_of
from engine.basics.table import Table
from engine.plant.meters.inertia import Inertia
from engine.plant.meters.layout import earthed_buses, owners
from engine.streams.quantities import Quantities

_USUAL_BLIND_PU = 0.05
# With less third harmonic than this, its division between the two ends is noise.
_LEAST_THIRD_PU = 0.005
# While the machine runs up or down through these frequencies, its own voltage swamps the injected 20 Hz.
_INJECTION_BLOCKED_HZ = (10, 40)
_NO_SIGNAL_V, _NO_SIGNAL_MA = 0.5, 10.0
_READING_MAX_AGE_US = 15 * MINUTE_US


def blind_zone_pu(site: Site, generator: Generator) -> float:
    """The share of the winding, next to the star point, in which a fault does not reach the relay's pickup."""
    pickup_v = generator.earth_fault_pickup_v
    if generator.earth_fault_pickup_a and generator.neutral_ohm:
        pickup_v = generator.earth_fault_pickup_a * abs(complex(*generator.neutral_ohm))
    return pickup_v / site.bus[generator.bus].phase_voltage_v if pickup_v else _USUAL_BLIND_PU


def unit_connected(site: Site, generator: Generator) -> bool:
    """Whether the machine has its bus to itself, with transformers that pass no zero sequence."""
    bus = generator.bus
    others: list[Source | Capacitor | Motor | Generator] = [
        *site.sources,
        *site.capacitors,
        *site.motors,
        *site.generators,
    ]
    return not (
        any(other.bus == bus and other is not generator for other in others)
        or any(bus in (line.from_bus, line.to_bus) for line in site.lines)
        or any(terminal.asset is None for terminal in site.terminals_of(bus))
        or any(bus in earthed_buses(site, unit) for unit in site.transformers)
    )


@dataclass(frozen=True)
class Stators:
    """One row for each frame of a generator."""

    generator: Ints
    time_us: Ints
    voltage_pu: Floats
    neutral_pu: Floats
    # Whether an earth fault that shifts this neutral is in the machine's own zone.
    inside: Bools
    # These two are sent seldom, so each stands for a while.
    third_harmonic_share: Floats
    insulation_ohm: Floats
    injection_v: Floats
    injection_ma: Floats
    injection_lost: Bools


class _Standing:
    """A reading that stands from the frame that brings it until the next that does."""

    def __init__(self, machines: int) -> None:
        self._value, self._time_us = np.full(machines, np.nan), np.full(machines, NEVER_US)

    def step(self, machine: Ints, time_us: Ints, sent: Bools, values: Floats) -> Floats:
        fresh = time_us - held(machine, time_us, sent, self._time_us) <= _READING_MAX_AGE_US
        return np.where(fresh, held(machine, values, sent, self._value), np.nan)


class Generators:
    def __init__(self, site: Site) -> None:
        machines = site.generators
        self._ids = [machine.id for machine in machines]
        self._owner = owners(site, [(machine.id, machine.bus) for machine in machines])
        self._mva = np.array([machine.mva for machine in machines], dtype=float)
        self._xd_pu = np.array([machine.xd_pu for machine in machines], dtype=float)
        self._neutral_ohm = np.array([abs(complex(*machine.neutral_ohm or (np.nan, 0))) for machine in machines])
        self._injection_ratio = np.array([machine.injection_ratio for machine in machines])
        self._blind_pu = np.array([blind_zone_pu(site, machine) for machine in machines])
        self._alone = np.array([unit_connected(site, machine) for machine in machines], dtype=bool)
        self._inertia = [Inertia(site.frequency_hz) for _ in machines]
        self._time_us = np.full(len(machines), NEVER_US)
        self._third_share, self._insulation_ohm = _Standing(len(machines)), _Standing(len(machines))

    def step(self, quantities: Quantities) -> tuple[Stators, Table] | None:
        if not self._ids:
            return None
        frames = quantities.frames
        rows, machine = rows_of(self._owner, frames.terminal)
        rows, machine = rows[~frames.retained[rows]], machine[~frames.retained[rows]]
        if not len(rows):
            return None
        stators = self._stators(quantities, rows, machine)
        output_pu = quantities.power_va[rows] * (-1e-6 / self._mva[machine])
        inertia_s = np.empty(len(rows))
        for index, own in groups(machine):
            frequency_hz = frames.frequency_hz[rows[own]]
            inertia_s[own] = self._inertia[index].step(stators.time_us[own], output_pu.real[own], frequency_hz)

        xd_pu = self._xd_pu[machine]
        angle = np.arctan2(output_pu.real * xd_pu, stators.voltage_pu**2 + output_pu.imag * xd_pu)
        columns = {
            "neutral_voltage_pu": stators.neutral_pu,
            "blind_zone_percent": 100 * self._blind_pu[machine],
            "third_harmonic_share": stators.third_harmonic_share,
            "insulation_ohm": stators.insulation_ohm,
            "load_angle_deg": np.where(stators.voltage_pu > 0.5, np.degrees(angle), np.nan),
            "inertia_s": inertia_s,
        }
        new_second = (
            stators.time_us // SECOND_US != previous_in_group(machine, stators.time_us, self._time_us) // SECOND_US
        )
        return stators, table_of("generator", self._ids, machine, stators.time_us, columns)[new_second]

    def saved(self) -> dict[str, Any]:
        measured = zip(self._ids, self._inertia, strict=True)
        return {name: inertia.inertia_s for name, inertia in measured if not np.isnan(inertia.inertia_s)}

    def restore(self, saved: dict[str, Any]) -> None:
        for name, inertia in zip(self._ids, self._inertia, strict=True):
            inertia.inertia_s = saved.get(name, np.nan)

    def _stators(self, quantities: Quantities, rows: Ints, machine: Ints) -> Stators:
        frames, rated_v = quantities.frames, quantities.rated_v[rows]
        v012, neutral_a = quantities.v012[rows], frames.i_neutral[rows]
        v0, v1, v2 = np.abs(v012).T / rated_v
        # The star point's own VT is best, then its current. At the terminals, a blown fuse would pass for a shift.
        neutral_pu = np.abs(quantities.extra_phasor("vn")[rows]) / rated_v
        for other_pu in (
            np.abs(neutral_a) * self._neutral_ohm[machine] / rated_v,
            np.where(v2 > 0.3 * v0 + 0.01, np.nan, v0),
        ):
            neutral_pu = np.where(np.isnan(neutral_pu), other_pu, neutral_pu)

        # For a fault outside, what comes up the neutral leaves by the terminals, and the machine takes in watts.
        summed = np.isnan(quantities.core_balance_a[rows])
        residual_a = np.where(summed, 3 * quantities.i012[rows, 0], quantities.core_balance_a[rows])
        error_a = 0.2 + 0.1 * np.abs(residual_a) + np.where(summed, 0.015 * np.abs(quantities.i012[rows, 1]), 0)
        fed = ratio((residual_a * np.conj(v012[:, 0])).real, np.abs(v012[:, 0])) < -error_a
        kept = np.abs(neutral_a) - np.abs(residual_a) > error_a + 0.3 * np.abs(neutral_a)

        star_v, terminal_v = quantities.extra_numbers("third_harmonic_v", 2)[rows].T
        excited = (star_v + terminal_v > _LEAST_THIRD_PU * rated_v) & ~(v1 < 0.8)
        low_hz, high_hz = _INJECTION_BLOCKED_HZ
        blocked = (frames.frequency_hz[rows] > low_hz) & (frames.frequency_hz[rows] < high_hz)
        ohm, volts, milliamperes = (
            quantities.extra_numbers(key)[rows, 0] for key in ("injection_ohm", "injection_v", "injection_ma")
        )
        # With no injected signal, the resistance that the relay works out means nothing.
        lost = (volts < _NO_SIGNAL_V) & (milliamperes < _NO_SIGNAL_MA)
        primary_ohm = np.where(blocked | lost, np.nan, ohm * self._injection_ratio[machine])
        share, time_us = np.where(excited, ratio(star_v, star_v + terminal_v), np.nan), frames.time_us[rows]
        return Stators(
            generator=machine,
            time_us=time_us,
            voltage_pu=v1,
            neutral_pu=neutral_pu,
            inside=self._alone[machine] | fed | kept,
            third_harmonic_share=self._third_share.step(machine, time_us, ~np.isnan(star_v), share),
            insulation_ohm=self._insulation_ohm.step(machine, time_us, ~np.isnan(ohm) | lost, primary_ohm),
            injection_v=np.where(blocked, np.nan, volts),
            injection_ma=milliamperes,
            injection_lost=lost,
        )
