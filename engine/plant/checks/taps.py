"""A tap that is not where it says, that overfluxes the core, or that is pulling the grid down."""

from collections import deque
from typing import NamedTuple

import numpy as np
from pydantic import Field

from config.base import NotNegative, Positive
from config.site import Site
from engine.alarms.types import AlarmType, Priority, TimedSettings
from engine.basics.arrays import Floats, previous_in_group
from engine.basics.clock import MINUTE_US
from engine.network.model import network_of
from engine.plant.checks.bases import SelectiveCheck
from engine.plant.checks.check import Observation, View
from engine.plant.meters.echoes import Echoes
from engine.plant.meters.flows import loaded_tertiary, parallel_groups

# Ratios that are off by the same, within this, have one cause. It is less than any usual tap step.
_ALIKE = 0.006


class MismatchSettings(TimedSettings):
    on_delay_s: NotNegative = 600
    off_delay_s: NotNegative = 60
    limit_percent: Positive = Field(1.2, description="The two VTs' errors. A tenth of the load's drop is added")


class TapMismatch(SelectiveCheck[MismatchSettings]):
    alarm = AlarmType(
        "tap_mismatch",
        ("transformer",),
        MismatchSettings,
        meaning="The reported tap disagrees with the measured ratio.",
        needs="`taps`, the reported tap, the LV terminal's voltages and currents, and the HV bus's voltages",
        action="Read the tap at the transformer. Check its position transmitter and its drive shaft.",
    )
    lack = "`taps`, LV terminal or HV voltage; or a terminal on a third winding"

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        network, units = network_of(site), site.transformers
        self._mates = {index: group for group in parallel_groups(site) for index in group}
        self._grouped = np.array([index in self._mates for index in range(len(units))], dtype=bool)
        bus = np.array([network.bus_index[unit.lv] for unit in units], dtype=np.int64)
        self._echoes = Echoes(network, bus, np.arange(len(units)), self.settings, _ALIKE)
        self._off = np.full(len(units), np.nan)

    def equipped(self, asset: str) -> object:
        unit = self.site.transformer[asset]
        stepped = unit.taps and unit.taps.step_percent and not loaded_tertiary(self.site, unit)
        return stepped and self.network.terminal_at(asset, unit.lv) and self.site.terminals_of(unit.hv)

    def observe(self, view: View) -> Observation | None:
        flows = view.flows
        if not (flows and view.moment):
            return None
        off = flows.measured_ratio / flows.tap_ratio - 1
        self._off[flows.unit] = off
        rows = np.flatnonzero(self.able[flows.unit] & ~np.isnan(off))
        unit, time_us, off, error = flows.unit[rows], flows.time_us[rows], off[rows], np.abs(off[rows])
        limit = self.setting("limit_percent")[unit] / 100 + flows.ratio_doubt[rows]

        def say(row: int) -> str:
            transformer, measured = self.site.transformers[unit[row]], flows.measured_ratio[rows[row]]
            assert transformer.taps
            tap = transformer.taps.nominal - 100 * (measured - 1) / transformer.taps.step_percent
            fits = (
                f"that of tap {tap:.0f}"
                if 0.5 < tap < transformer.taps.count + 0.5
                else "that of no tap: check the VTs"
            )
            mates = [mate for mate in self._mates.get(unit[row], ()) if mate != unit[row]]
            alike = [self.assets[mate] for mate in mates if abs(self._off[mate] - off[row]) <= _ALIKE]
            common = f" The same is seen on {' and '.join(alike)}, so check the buses' VTs first." if alike else ""
            return (
                f"{transformer.id} reports tap {flows.tap[rows[row]]:.0f}, a ratio of {flows.tap_ratio[rows[row]]:.3f} "
                f"pu. Its voltages show {measured:.3f} pu, {fits}.{common}"
            )

        wrong, grouped = error > limit, self._grouped[unit]
        before_us = view.moment.samples.before_us[flows.sample[rows]]
        firsts = self._echoes.firsts(view.events, unit, time_us, before_us, wrong & grouped, off)
        return Observation(unit, time_us, np.where(grouped, firsts, wrong), error < 0.7 * limit, say)


class FluxSettings(TimedSettings):
    on_delay_s: NotNegative = 60
    off_delay_s: NotNegative = 10
    design_t: Positive = Field(1.7, description="The flux density at rated voltage and frequency")
    limit_t: Positive = 1.85
    dead_band_t: NotNegative = 0.02


class Overfluxing(SelectiveCheck[FluxSettings]):
    alarm = AlarmType(
        "overfluxing",
        ("transformer",),
        FluxSettings,
        meaning="The volts per turn and per hertz take the core near saturation.",
        needs="The LV terminal's voltages, or the HV terminal's and the tap",
        action="Tap to put more HV turns in, or lower the voltage. On a generator, lower the excitation.",
    )
    lack = "terminal"

    def observe(self, view: View) -> Observation | None:
        flows = view.flows
        if not flows:
            return None
        rows = np.flatnonzero(~np.isnan(flows.flux_pu) | flows.dead)
        unit, flux_pu = flows.unit[rows], np.nan_to_num(flows.flux_pu[rows])
        flux_t, limit_t = flux_pu * self.setting("design_t")[unit], self.setting("limit_t")[unit]

        def say(row: int) -> str:
            tap = flows.tap[rows[row]]
            return (
                f"The core of {self.assets[unit[row]]} is at {flux_t[row]:.2f} T, against a limit of "
                f"{limit_t[row]:g} T: {flux_pu[row]:.1%} of its rated volts per hertz"
            ) + ("." if np.isnan(tap) else f", on tap {tap:.0f}.")

        clearing = flux_t < limit_t - self.setting("dead_band_t")[unit]
        return Observation(unit, flows.time_us[rows], flux_t > limit_t, clearing, say)


class CollapseSettings(TimedSettings):
    priority: Priority = "high"
    off_delay_s: NotNegative = 60
    low_pu: Positive = Field(0.9, description="With the HV side below this, any raise is a risk")
    weak_pu: Positive = Field(0.95, description="Below this, a run of raises that makes things worse is one")
    raises: int = Field(3, ge=1, le=50)
    within_min: Positive = 15
    sag_pu: Positive = 0.01


class _Before(NamedTuple):
    time_us: int
    hv_pu: float
    intake_mvar: float


class CollapseRisk(SelectiveCheck[CollapseSettings]):
    alarm = AlarmType(
        "voltage_collapse_risk",
        ("transformer",),
        CollapseSettings,
        meaning="The tap changer raises the LV side of a weak grid, and draws more vars from it by doing so.",
        needs="`taps`, the reported tap, a terminal's voltages and currents, and the HV bus's voltages",
        action="Block the tap changer. Switch capacitors in, or shed load.",
    )
    lack = "`taps`, terminal or HV voltage"

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self._last = np.full((len(self.assets), 3), np.nan)
        self._raises: list[deque[_Before]] = [deque(maxlen=settings.raises) for settings in self.settings]

    def equipped(self, asset: str) -> object:
        unit = self.site.transformer[asset]
        return unit.taps and self.site.terminals_of(asset) and self.site.terminals_of(unit.hv)

    def observe(self, view: View) -> Observation | None:
        flows = view.flows
        if not flows:
            return None
        values = np.column_stack([flows.tap_ratio, flows.hv_pu, flows.intake_mvar])
        rows = np.flatnonzero(~np.isnan(values).any(axis=1))
        unit, time_us, (tap_ratio, hv_pu, intake_mvar) = flows.unit[rows], flows.time_us[rows], values[rows].T
        before = previous_in_group(unit, values[rows], self._last)
        raising, began = np.zeros(len(rows), dtype=bool), {}
        for row in np.flatnonzero(np.abs(tap_ratio - before[:, 0]) > 0).tolist():
            settings, raises = self.settings[unit[row]], self._raises[unit[row]]
            # Fewer HV turns raise the LV side.
            if tap_ratio[row] > before[row, 0]:
                raises.clear()
                continue
            raises.append(_Before(int(time_us[row]), *before[row, 1:]))
            run = len(raises) == settings.raises and time_us[row] - raises[0].time_us <= settings.within_min * MINUTE_US
            first = began[row] = raises[0 if run else -1]
            worse = run and hv_pu[row] < min(settings.weak_pu, first.hv_pu - settings.sag_pu)
            # With enough capacitors below it, a raise draws fewer vars, and helps.
            drawing = intake_mvar[row] > 0 and intake_mvar[row] >= first.intake_mvar * (1 if worse else 0.98)
            raising[row] = drawing and (worse or hv_pu[row] < settings.low_pu)

        def say(row: int) -> str:
            return (
                f"{self.assets[unit[row]]} has raised its LV side, to tap {flows.tap[rows[row]]:.0f}, on a weak grid. "
                f"The HV side went from {began[row].hv_pu:.3f} to {hv_pu[row]:.3f} pu, and the vars drawn from it "
                f"from {began[row].intake_mvar:.3g} to {intake_mvar[row]:.3g} Mvar."
            )

        return Observation(unit, time_us, raising, hv_pu > self.setting("weak_pu")[unit], say)

    def on_delay_s(self) -> Floats:
        """A tap change is a moment, and cannot stand for a delay."""
        return np.zeros(len(self.assets))
