"""A transformer whose currents do not balance under load, found before a through fault trips it."""

from collections.abc import Iterator

import numpy as np

from config.base import NotNegative, Positive
from config.site import Site
from engine.alarms.types import AlarmType, Priority, TimedSettings
from engine.basics.series import rows_of
from engine.network.matching import MIN_LOAD_PU, ct_errors, rated_a, referred_a, tap_doubt
from engine.network.model import network_of
from engine.network.windings import windings_of
from engine.plant.checks.check import Check, Observation, View, listed
from engine.plant.meters.flows import loaded_tertiary
from engine.plant.meters.layout import owners
from engine.plant.meters.samples import Samples
from engine.reports.phrases import say


class Settings(TimedSettings):
    priority: Priority = "high"
    on_delay_s: NotNegative = 10
    off_delay_s: NotNegative = 10
    limit_percent: Positive = 15
    dead_band_percent: NotNegative = 3


class CtSpill(Check[Settings]):
    alarm = AlarmType(
        "ct_spill",
        ("transformer",),
        Settings,
        meaning="The two sides' load currents differ by more than the tap explains: a reversed or wrong-ratio CT.",
        needs="Synchronised currents on both sides",
        action="Check the named CT. If the differential shares it, the next through fault will trip the unit.",
    )

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        units = site.transformers
        self._owner = owners(site, [(unit.id, unit.lv) for unit in units])
        ends = [
            (network_of(site).terminal_at(unit.id, unit.hv), network_of(site).terminal_at(unit.id, unit.lv), unit)
            for unit in units
        ]
        self._hv = np.array(
            [
                site.terminal_index[hv.id] if hv and lv and not loaded_tertiary(site, unit) else -1
                for hv, lv, unit in ends
            ]
        )
        windings = [windings_of(site, unit) for unit in units]
        # At the nominal tap; the few rows that then show a spill are looked at more closely.
        self._turns = np.array([np.conj(each[0].turns) for each in windings]).reshape(-1, 3)
        self._rated_a = np.array([rated_a(unit, each[1]) for unit, each in zip(units, windings, strict=True)])

    def idle(self) -> bool:
        return not (self._hv >= 0).any()

    def blind_spots(self) -> Iterator[str]:
        yield from super().blind_spots()
        if lacking := [name for name, terminal in zip(self.assets, self._hv, strict=True) if terminal < 0]:
            yield f"it needs a terminal on both sides, and none on a tertiary, of {listed(lacking)}"

    def observe(self, view: View) -> Observation | None:
        if not view.moment:
            return None
        samples, recent = view.moment.samples, view.moment.recent
        rows, unit = rows_of(self._owner, samples.terminal)
        at, found = view.moment.partners(rows, self._hv[unit])
        hv_a, lv_a = (recent.i012_a[at] * self._turns[unit])[:, 1:], samples.i012_a[rows, 1:]
        load_a = np.maximum(np.abs(hv_a), np.abs(lv_a)).sum(axis=1)
        # Faults and energising make spill too, but not with a sound voltage and current out of the other side.
        usable = (
            found & (recent.time_us[at] == samples.time_us[rows]) & (load_a > 2 * MIN_LOAD_PU * self._rated_a[unit])
        )
        usable &= (np.abs(lv_a).sum(axis=1) > 0.1 * load_a) & ~(np.abs(samples.v012_pu[rows, 1]) < 0.8)
        percent = 100 * np.abs(hv_a + lv_a).sum(axis=1) / np.maximum(load_a, 1e-9)
        limit = self.setting("limit_percent")[unit]
        words = {}
        for row in np.flatnonzero(usable & (percent > limit - self.setting("dead_band_percent")[unit])).tolist():
            percent[row], words[row] = self._closely(view, unit[row], recent[at[[row]]], samples[rows[[row]]])
        clearing = usable & (percent < limit - self.setting("dead_band_percent")[unit])
        return Observation(unit, samples.time_us[rows], usable & (percent > limit), clearing, words.__getitem__)

    def _closely(self, view: View, index: int, hv: Samples, lv: Samples) -> tuple[float, str]:
        """The spill that the tap cannot explain, in percent of the load, and what it points to."""
        unit = self.site.transformers[index]
        tap = view.readings[unit.id].tap(int(lv.time_us[0]))
        windings, doubt = windings_of(self.site, unit, tap), tap_doubt(unit, tap)
        hv_a, lv_a = referred_a(hv.i_a[0], windings[0], windings[1]), referred_a(lv.i_a[0], windings[1], windings[1])
        spill_a, load_a = np.abs(hv_a + lv_a).max(), np.abs([hv_a, lv_a]).max()
        v = np.array([hv.v_pu[0] * self.site.bus[unit.hv].kv, lv.v_pu[0] * self.site.bus[unit.lv].kv])
        errors = ct_errors(unit, windings, np.array([hv.i_a[0], lv.i_a[0]]), v, doubt)
        cause = " ".join(f"{say(error.fact)}." for error in errors) or "Check the CTs' wiring and the vector group."
        spill_pu, load_pu = np.array([spill_a, load_a]) / self._rated_a[index]
        text = f"{unit.id} has a standing spill of {spill_pu:.2f} pu at {load_pu:.2f} pu of load."
        # Load on a tertiary spills too, so there it takes a CT that is seen to be wrong.
        return 0 if unit.tertiary and not errors else float(100 * (spill_a / load_a - doubt)), f"{text} {cause}"
