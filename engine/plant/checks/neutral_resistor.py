"""A neutral resistor or coil that is open, bypassed, or loaded for longer than it is made for."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from pydantic import Field

from config.base import NotNegative, Positive
from config.site import Site
from config.transformers import EarthingTransformer, Transformer
from engine.alarms.types import AlarmType, Priority, TimedSettings
from engine.basics.arrays import previous_in_group, take_rows
from engine.basics.clock import NEVER_US, SECOND_US
from engine.basics.series import ratio, rounds, rows_of
from engine.network.model import network_of
from engine.plant.checks.check import Check, Observation, T, View, listed
from engine.plant.meters.buses import Finding
from engine.plant.meters.flows import impedance_pu
from engine.plant.meters.layout import owners, voltage_candidates
from engine.plant.meters.samples import FLOWING_A

_KINDS = ("transformer", "earthing_transformer")
_OHMS = "`lv_neutral_ohm`, `hv_neutral_ohm` or `neutral_ohm`"
_NEEDS = f"{_OHMS}, and that side's voltages with `in` or the three currents"
# Resistors that pass less than this are made to stay in circuit under a standing fault.
_CONTINUOUS_A = 25.0
_RESISTOR_S, _COIL_S = 30.0, 7200.0


class Neutral(NamedTuple):
    bus: str
    ohm: complex
    # The winding's own share of what the neutral current meets: a third of its zero-sequence impedance.
    winding_ohm: float
    # Where a standing shift may come through from, by another earthed star. It drives no current here.
    coupled_buses: tuple[str, ...] = ()


def _neutral(site: Site, unit: Transformer | EarthingTransformer) -> Neutral | None:
    if isinstance(unit, EarthingTransformer):
        own = Neutral(unit.bus, complex(*unit.neutral_ohm), abs(complex(*unit.z0_ohm)) / 3)
        return own if own.ohm else None
    # An auto's neutral carries the residuals of both sides, and neither bus's shift is its voltage.
    if unit.windings.auto:
        return None
    connections = unit.windings.hv, unit.windings.lv, unit.windings.tertiary
    stars = [bus for bus, connection in zip(unit.buses, connections, strict=False) if connection == "YN"]
    for bus, pair in (unit.lv, unit.lv_neutral_ohm), (unit.hv, unit.hv_neutral_ohm):
        if pair and any(pair):
            z0_pu = unit.zero_sequence_percent / 100 if unit.zero_sequence_percent else abs(impedance_pu(unit))
            coupled = tuple(b for b in stars if bus in stars and b != bus and site.bus[b].earthing != "solid")
            return Neutral(bus, complex(*pair), z0_pu * site.winding_kv(unit, bus) ** 2 / unit.mva / 3, coupled)
    return None


class _NeutralCheck(Check[T]):
    def __init__(self, site: Site) -> None:
        super().__init__(site)
        units: list[Transformer | EarthingTransformer] = [*site.transformers, *site.earthing_transformers]
        self._neutrals = [_neutral(site, unit) for unit in units]
        ends = [(name, own.bus) if own else None for name, own in zip(self.assets, self._neutrals, strict=True)]
        self._owner = owners(site, ends)
        self._ohm = np.array([abs(own.ohm) if own else np.nan for own in self._neutrals])
        self._rated_v = np.array([site.bus[own.bus].phase_voltage_v if own else np.nan for own in self._neutrals])
        self._unmeasured = [end[0] for end in ends if end and not network_of(site).terminal_at(*end)]

    def idle(self) -> bool:
        return not (self._owner >= 0).any()

    def blind_spots(self) -> Iterator[str]:
        if not any(self._neutrals):
            yield "no transformer has a neutral resistor or coil (an autotransformer's is not watched)"
        if self._unmeasured:
            yield f"no terminal measures the earthed side of {listed(self._unmeasured)}"


class OpenSettings(TimedSettings):
    priority: Priority = "high"
    on_delay_s: NotNegative = 5
    min_shift_pu: Positive = 0.15
    current_share: float = Field(0.25, gt=0, lt=1, description="Of the current that the shift should drive")


class NeutralOpen(_NeutralCheck[OpenSettings]):
    alarm = AlarmType(
        "ngr_open",
        _KINDS,
        OpenSettings,
        meaning="The neutral is shifted, but its resistor or coil carries next to nothing.",
        needs=_NEEDS,
        action="Earth-fault relays are blind: clear the fault by hand. Test the resistor, its cable and its link.",
        latched=True,
    )

    def observe(self, view: View) -> Observation | None:
        if not (view.moment and view.buses):
            return None
        samples, buses = view.moment.samples, view.buses
        rows, unit = rows_of(self._owner, samples.terminal)
        bus_row = buses.row_of_sample[rows]
        rows, unit, bus_row = rows[bus_row >= 0], unit[bus_row >= 0], bus_row[bus_row >= 0]
        shift_pu = np.where((buses.finding == Finding.VT_FAILURE) | buses.fuse_possible, np.nan, buses.v0_pu)[bus_row]
        due_a = shift_pu * self._rated_v[unit] / self._ohm[unit]
        neutral_a, residual_a = np.abs(samples.neutral_a[rows]), np.abs(samples.residual_a[rows])
        # Either of two measurements may show that current flows. The phases' sum alone must rule it out for sure.
        error_a = np.nan_to_num(samples.residual_error_a[rows])
        most_a = np.where(np.isnan(neutral_a), residual_a + error_a, np.fmax(neutral_a, residual_a - error_a))
        shifted = shift_pu > self.setting("min_shift_pu")[unit]
        raising = shifted & (most_a < self.setting("current_share")[unit] * due_a)
        for at in np.flatnonzero(raising).tolist():
            raising[at] = self._connected(view, int(rows[at])) and not self._passed_on(
                view, int(rows[at]), int(unit[at])
            )

        def say(row: int) -> str:
            measured_a = residual_a[row] if np.isnan(neutral_a[row]) else neutral_a[row]
            return (
                f"The neutral earthing of {self.assets[unit[row]]} is open. A shift of {shift_pu[row]:.2f} pu should "
                f"drive {due_a[row]:.3g} A through its {self._ohm[unit[row]]:.3g} ohm, but {measured_a:.1f} A flow."
            )

        return Observation(unit, samples.time_us[rows], raising, ~shifted | (most_a > 0.5 * due_a), say)

    def _passed_on(self, view: View, row: int, unit: int) -> bool:
        """Whether the shift may be another winding's: that one's is over half as large, or is not measured."""
        assert view.moment
        moment, own, name = view.moment, self._neutrals[unit], self.assets[unit]
        others = own.coupled_buses if own else ()
        for terminals in voltage_candidates(self.site, [(name, bus) for bus in others]):
            at, found = moment.partners(np.full(len(terminals), row), terminals)
            if not (np.abs(moment.recent.v012_pu[at[found], 0]) < 0.5 * abs(moment.samples.v012_pu[row, 0])).any():
                return True
        return False

    def _connected(self, view: View, row: int) -> bool:
        """The bus's shift does not reach a winding whose breaker is open."""
        assert view.moment
        samples = view.moment.samples
        terminal, time_us = self.site.terminals[samples.terminal[row]], int(samples.time_us[row])
        if abs(samples.i012_a[row, 1]) > FLOWING_A or not terminal.device:
            return True
        return self.network.position(terminal, view.events, time_us).state == "closed"


class BypassedSettings(TimedSettings):
    priority: Priority = "high"
    on_delay_s: NotNegative = 0.015
    off_delay_s: NotNegative = 1
    min_current_pu: Positive = Field(0.3, description="Of the current at full shift")
    ohm_share: float = Field(0.4, gt=0, lt=1, description="Of the nameplate impedance")


class NeutralBypassed(_NeutralCheck[BypassedSettings]):
    """Sees every frame, since the evidence lasts only as long as the fault."""

    alarm = AlarmType(
        "ngr_bypassed",
        _KINDS,
        BypassedSettings,
        meaning="Earth-fault current passed the neutral without the voltage that its resistor or coil would drop.",
        needs=_NEEDS,
        action="Look for a closed bypass, an earth left on the star point or a flashed-over insulator.",
        latched=True,
    )

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self._winding_ohm = np.array([own.winding_ohm if own else np.nan for own in self._neutrals])

    def observe(self, view: View) -> Observation | None:
        if not view.batch:
            return None
        quantities, frames = view.batch.quantities, view.batch.quantities.frames
        rows, unit = rows_of(self._owner, frames.terminal)
        rated_v, neutral_a = self._rated_v[unit], quantities.magnitudes[:, 6][rows]
        current_a = np.fmin(neutral_a, 3 * quantities.i012_a[:, 0][rows])
        flowing = current_a > self.setting("min_current_pu")[unit] * rated_v / self._ohm[unit]
        if not flowing.any():
            return Observation(unit, frames.time_us[rows], flowing, ~flowing, lambda _: "")
        (v0, v1, _), (i0, i1, i2) = take_rows(quantities.v012, rows).T, take_rows(quantities.i012, rows).T
        seen_ohm = ratio(np.abs(v0), current_a)
        # A CT that saturates in a phase fault makes a residual too, but not an earth fault's pattern or voltage.
        earth_fault = (np.abs(i0) > 0.05 * np.abs(i1)) & (np.abs(i0) > 0.3 * np.abs(i2))
        earth_fault &= seen_ohm > 0.3 * self._winding_ohm[unit]
        # The winding and its neutral are passive. Otherwise it is passing on another system's shift.
        passive = ~((v0 * np.conj(i0 * (1 + 1j))).real < -0.005 * rated_v * np.abs(i0 * (1 + 1j)))
        low = seen_ohm < self.setting("ohm_share")[unit] * self._ohm[unit]
        believed = ~(np.abs(v1) < 0.3 * rated_v) & (earth_fault | ~np.isnan(neutral_a)) & ~frames.retained[rows]

        def say(row: int) -> str:
            return (
                f"The neutral earthing of {self.assets[unit[row]]} is bypassed. It passed {current_a[row]:.0f} A at a "
                f"shift of {abs(v0[row]):.0f} V: {seen_ohm[row]:.2g} ohm with the winding, against its nameplate "
                f"{self._ohm[unit[row]]:.3g} ohm."
            )

        return Observation(unit, frames.time_us[rows], flowing & low & passive & believed, ~flowing, say)


class DutySettings(TimedSettings):
    priority: Priority = "high"
    rated_time_s: Positive | None = Field(
        None, description="At full shift. Absent: 30 s for a resistor above 25 A, 2 h for a coil, else no limit"
    )
    continuous_pu: float = Field(0.1, gt=0, lt=1, description="The share of the full current that it bears for ever")


class NeutralDuty(_NeutralCheck[DutySettings]):
    alarm = AlarmType(
        "ngr_overload",
        _KINDS,
        DutySettings,
        meaning="A neutral resistor or coil has used up its short-time rating, in one fault or in several.",
        needs=f"{_OHMS}, and that side's `in` or three currents",
        action="Clear the earth fault now, and inspect the resistor before it is relied on again.",
    )

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self._rated_a = self._rated_v / self._ohm
        coil = np.array([bool(own and own.ohm.imag > own.ohm.real) for own in self._neutrals], dtype=bool)
        usual_s = np.select([coil, self._rated_a > _CONTINUOUS_A], [_COIL_S, _RESISTOR_S], np.nan)
        self._rated_s = np.where(np.isnan(self.setting("rated_time_s")), usual_s, self.setting("rated_time_s"))
        self._used, self._current_pu = np.zeros((2, len(self.assets)))
        self._time_us = np.full(len(self.assets), NEVER_US)

    def observe(self, view: View) -> Observation | None:
        if not view.moment:
            return None
        samples = view.moment.samples
        rows, unit = rows_of(self._owner, samples.terminal)
        time_us, neutral_a = samples.time_us[rows], np.abs(samples.neutral_a[rows])
        surely_a = np.maximum(np.abs(samples.residual_a[rows]) - samples.residual_error_a[rows], 0)
        current_pu = np.nan_to_num(np.where(np.isnan(neutral_a), surely_a, neutral_a) / self._rated_a[unit])
        # The lesser of two samples stands for the time between. Far more than the rating is not in the resistor.
        standing_pu = np.minimum(current_pu, previous_in_group(unit, current_pu, self._current_pu))
        continuous_pu = self.setting("continuous_pu")[unit]
        target = (np.where(standing_pu < 1.5, standing_pu, 0) / continuous_pu) ** 2
        gap_s = np.maximum(time_us - previous_in_group(unit, time_us, self._time_us), 0) / SECOND_US
        kept = np.nan_to_num(np.exp(gap_s / self._rated_s[unit] * np.log1p(-(continuous_pu**2))), nan=1)
        used = np.empty(len(rows))
        for at in rounds(unit):
            used[at] = self._used[unit[at]] = target[at] + (self._used[unit[at]] - target[at]) * kept[at]

        def say(row: int) -> str:
            own = unit[row]
            return (
                f"The neutral earthing of {self.assets[own]} carries {current_pu[row] * self._rated_a[own]:.3g} A, and "
                f"has used up its rating of {self._rated_a[own]:.3g} A for {self._rated_s[own]:g} s."
            )

        return Observation(unit, time_us, used > 1, (used < 0.9) & (current_pu < continuous_pu), say)
