"""Generator trips whose cause lies outside the machine."""

from abc import abstractmethod
from collections import deque

import numpy as np

from config.base import Positive
from config.machines import Generator
from config.site import Site
from config.transformers import Transformer
from engine.alarms.types import AlarmType, TimedSettings
from engine.basics.arrays import Floats, Ints, groups
from engine.basics.clock import MINUTE_US, NEVER_US, SECOND_US, to_us
from engine.basics.inputs import Event
from engine.network.model import network_of
from engine.plant.checks.check import Observation, T, View
from engine.plant.checks.stator import StatorCheck
from engine.plant.meters.layout import history

_POLL_US = SECOND_US
# Events may be a minute late.
_KEPT_US = 90 * SECOND_US
_LOOK_BACK_US, _MAX_GAP_US = to_us(1), to_us(0.25)


def _step_ups(site: Site, generator: Generator) -> list[Transformer]:
    return [unit for unit in site.transformers if unit.lv == generator.bus]


class _TripCheck(StatorCheck[T]):
    lack = "relay at its terminal, or no step-up transformer"

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self._signals = [
            (index, relay.id, f"{element}.Op")
            for index, generator in enumerate(site.generators)
            for terminal in site.terminals_of(generator.id)
            for relay in site.relays_at(terminal.id)
            for element in self.elements(generator)
        ]
        self._judged_us = [NEVER_US] * len(self._signals)
        self._polled_us = NEVER_US
        self._wait_us = 2 * to_us(site.timing.frame_lateness_s) + SECOND_US

    @abstractmethod
    def elements(self, generator: Generator) -> tuple[str, ...]: ...

    @abstractmethod
    def explain(self, view: View, machine: int, trip: Event) -> str | None:
        """The alarm's sentence, if this trip calls for it."""

    def equipped(self, asset: str) -> object:
        terminals = self.site.terminals_of(asset)
        stepped_up = any(unit.lv == terminal.bus for terminal in terminals for unit in self.site.transformers)
        return stepped_up and any(self.site.relays_at(terminal.id) for terminal in terminals)

    def on_delay_s(self) -> Floats:
        """A trip is a moment, and cannot stand for a delay."""
        return np.zeros(len(self.assets))

    def observe(self, view: View) -> Observation | None:
        if view.now_us - self._polled_us < _POLL_US and not view.last:
            return None
        self._polled_us, found = view.now_us, []
        for number, (machine, relay, signal) in enumerate(self._signals):
            for event in history(view.events, relay, signal, self._judged_us[number]):
                if event.arrival_us > view.now_us - self._wait_us and not view.last:
                    break
                self._judged_us[number] = event.time_us
                # What arrived before this run was judged in the last.
                new = not event.retained and event.arrival_us >= view.health.started_us - self._wait_us
                if event.value and new and (sentence := self.explain(view, machine, event)):
                    found.append((machine, event.time_us, sentence))
        if not found:
            return None
        # Each trip first ends the last, so that it is announced anew.
        found.sort()
        asset, time_us = np.repeat(np.array([trip[:2] for trip in found], dtype=np.int64), 2, axis=0).T
        raising = np.arange(len(asset)) % 2 == 1
        return Observation(asset, time_us, raising, ~raising, lambda row: found[row // 2][2])


class GridFaultSettings(TimedSettings):
    grid_shift_pu: Positive = 0.05


class TripForGridFault(_TripCheck[GridFaultSettings]):
    alarm = AlarmType(
        "stator_trip_for_grid_fault",
        ("generator",),
        GridFaultSettings,
        meaning="The stator earth-fault element tripped during an earth fault beyond the step-up transformer, "
        "while the star point stayed below its pickup.",
        needs="`stator_earth_element` events, and fast streams of the generator and the HV bus",
        action="Check the element's setting, delay and VT wiring. The stator itself is probably sound.",
        latched=True,
    )

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        bus_index = network_of(site).bus_index
        self._grid = [[bus_index[unit.hv] for unit in _step_ups(site, generator)] for generator in site.generators]
        self._neutral = [_Recent() for _ in site.generators]
        self._shift = {bus: _Recent() for buses in self._grid for bus in buses}

    def elements(self, generator: Generator) -> tuple[str, ...]:
        return (generator.stator_earth_element,)

    def observe(self, view: View) -> Observation | None:
        if stators := view.stators:
            for machine, rows in groups(stators.generator):
                self._neutral[machine].add(stators.time_us[rows], stators.neutral_pu[rows], view.now_us)
        if view.batch:
            buses = view.batch.buses[np.isin(view.batch.buses.asset, list(self._shift))]
            for bus, rows in groups(buses.asset):
                self._shift[bus].add(buses.time_us[rows], buses.column("neutral_shift_pu")[rows], view.now_us)
        return super().observe(view)

    def explain(self, view: View, machine: int, trip: Event) -> str | None:
        neutral_pu, blind_pu = self._neutral[machine].highest(trip.time_us), self._blind_pu[machine]
        for bus in self._grid[machine]:
            shift_pu = self._shift[bus].highest(trip.time_us)
            if neutral_pu < 0.8 * blind_pu and shift_pu > self.settings[machine].grid_shift_pu:
                return (
                    f"{trip.signal.removesuffix('.Op')} of {trip.device} tripped {self.assets[machine]} during an "
                    f"earth fault on the grid, which shifted {self.site.buses[bus].id} by {shift_pu:.2f} pu. The star "
                    f"point reached only {neutral_pu:.3f} pu, against a pickup of {blind_pu:.3f}."
                )
        return None


class _Recent:
    def __init__(self) -> None:
        self._parts: deque[tuple[int, Ints, Floats]] = deque()

    def add(self, time_us: Ints, values: Floats, now_us: int) -> None:
        self._parts.append((now_us, time_us.copy(), values.copy()))
        while self._parts[0][0] < now_us - _KEPT_US:
            self._parts.popleft()

    def highest(self, until_us: int) -> float:
        """In the second up to this time; NaN if the stream has a gap there."""
        times_us, highest = [until_us - _LOOK_BACK_US, until_us], -np.inf
        for _, time_us, values in self._parts:
            inside = (time_us >= until_us - _LOOK_BACK_US) & (time_us <= until_us) & ~np.isnan(values)
            times_us += time_us[inside].tolist()
            highest = max(highest, values[inside].max(initial=-np.inf))
        return highest if np.diff(sorted(times_us)).max() <= _MAX_GAP_US else np.nan


class TapSettings(TimedSettings):
    within_min: Positive = 5


class TripAfterTap(_TripCheck[TapSettings]):
    alarm = AlarmType(
        "generator_trip_after_tap",
        ("generator",),
        TapSettings,
        meaning="Overvoltage or loss of field tripped soon after the step-up transformer changed tap.",
        needs="`overvoltage_element` or `loss_of_field_element` events, and the reported tap",
        action="Look at the tap and at the AVR's mode and limiters before blaming the relay.",
        latched=True,
    )

    def elements(self, generator: Generator) -> tuple[str, ...]:
        return generator.overvoltage_element, generator.loss_of_field_element

    def explain(self, view: View, machine: int, trip: Event) -> str | None:
        generator = self.site.generators[machine]
        overvoltage = trip.signal == f"{generator.overvoltage_element}.Op"
        for unit in _step_ups(self.site, generator):
            change = view.readings[unit.id].last_tap_change(trip.time_us)
            if change is None or trip.time_us - change[0] > self.settings[machine].within_min * MINUTE_US:
                continue
            time_us, before, after = change
            # The grid holds the HV side, so only fewer HV turns raise the machine's voltage or drive vars into it.
            if unit.taps and unit.taps.voltage_pu(after) > unit.taps.voltage_pu(before):
                continue
            effect = (
                "With the AVR on manual, that raises its voltage"
                if overvoltage
                else "On auto, its AVR then absorbs vars"
            )
            return (
                f"{generator.id} tripped on {'overvoltage' if overvoltage else 'loss of field'} "
                f"{(trip.time_us - time_us) / SECOND_US:.0f} s after {unit.id} went from tap {before} to {after}. "
                f"{effect}."
            )
        return None
