"""What follows from the flow through each transformer: its ratio, its flux, and the vars that it uses or circulates."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from config.site import Site
from config.transformers import Transformer
from engine.basics.arrays import Bools, Complexes, Floats, Ints
from engine.basics.phasors import divide
from engine.basics.series import ratio, rows_of, table_of
from engine.basics.table import Table
from engine.network.model import network_of
from engine.plant.meters.layout import owners, voltage_candidates
from engine.plant.meters.samples import Moment, Samples
from engine.plant.thermal.readings import Readings

# Less than this share of its rating is magnetising current: the unit is open on one side.
_IN_SERVICE_PU = 0.01


def impedance_pu(unit: Transformer) -> complex:
    z_pu = unit.impedance_percent / 100
    r_pu = z_pu / 20 if unit.resistance_percent is None else unit.resistance_percent / 100
    return complex(r_pu, (z_pu**2 - r_pu**2) ** 0.5)


def rated_current_a(site: Site, unit: Transformer, bus: str) -> float:
    return unit.mva * 1e3 / (3**0.5 * site.winding_kv(unit, bus))


def loaded_tertiary(site: Site, unit: Transformer) -> bool:
    """A third winding's current drops voltage too, so the two-winding sums do not hold."""
    return len(unit.buses) > 2 or any(terminal.bus not in unit.buses for terminal in site.terminals_of(unit.id))


def parallel_groups(site: Site) -> list[list[int]]:
    """The transformers that join the same two buses, where each has an LV terminal."""
    between = defaultdict(list)
    for index, unit in enumerate(site.transformers):
        between[unit.hv, unit.lv].append(index)
    return [
        group
        for (_, lv), group in between.items()
        if len(group) > 1
        and all(network_of(site).terminal_at(site.transformers[index].id, lv) for index in group)
        and not any(loaded_tertiary(site, site.transformers[index]) for index in group)
    ]


@dataclass(frozen=True)
class Circulation:
    """Relative to the LV voltage, and into the winding: a positive imaginary part gives vars to the bus."""

    current_a: Complexes
    by_taps_a: Floats
    loss_mvar: Floats
    # The first unit in service speaks for its group, and of the unit that carries most for its size.
    speaks: Bools
    worst: Ints
    worst_a: Complexes
    worst_by_taps_a: Floats


@dataclass(frozen=True)
class Flows:
    """One row for each sample of a transformer's LV terminal, or of its HV one where it has no other."""

    unit: Ints
    time_us: Ints
    sample: Ints
    tap: Floats
    # The HV winding's voltage in pu: by the reported tap, and by the measured voltages.
    tap_ratio: Floats
    measured_ratio: Floats
    ratio_doubt: Floats
    hv_pu: Floats
    lv_pu: Floats
    flux_pu: Floats
    dead: Bools
    # Taken from the HV side.
    intake_mvar: Floats
    loss_mvar: Floats
    circulation: Circulation
    circulating_mvar: Floats


class FlowMeter:
    def __init__(self, site: Site, readings: Mapping[str, Readings]) -> None:
        units = site.transformers
        self._site, self._ids = site, [unit.id for unit in units]
        self._readings = [readings[unit.id] for unit in units]
        ends = [(unit.id, unit.lv if network_of(site).terminal_at(unit.id, unit.lv) else unit.hv) for unit in units]
        self._owner = owners(site, ends)
        self._from_hv = np.array([bus == unit.hv for unit, (_, bus) in zip(units, ends, strict=True)], dtype=bool)
        self._rated_a = np.array([rated_current_a(site, unit, bus) for unit, (_, bus) in zip(units, ends, strict=True)])
        # What turns a bus's pu into its winding's.
        self._hv_scale, self._lv_scale = (
            np.array([site.bus[unit.buses[side]].kv / site.winding_kv(unit, unit.buses[side]) for unit in units])
            for side in (0, 1)
        )
        self._mva = np.array([unit.mva for unit in units])
        self._nominal_tap = np.array([unit.taps.nominal if unit.taps else np.nan for unit in units])
        self._step_percent = np.array([unit.taps.step_percent if unit.taps else np.nan for unit in units])
        self._z_pu = np.array([impedance_pu(unit) for unit in units], dtype=complex)
        self._two_winding = np.array([not loaded_tertiary(site, unit) for unit in units], dtype=bool)
        self._hv_candidates = voltage_candidates(site, [(unit.id, unit.hv) for unit in units])

        groups = parallel_groups(site)
        self._mates = np.full((len(units), max(map(len, groups), default=0)), -1)
        for group in groups:
            self._mates[group, : len(group)] = group
        self._terminal = np.full(len(units) + 1, -1)
        self._terminal[self._owner[self._owner >= 0]] = np.flatnonzero(self._owner >= 0)

    def step(self, moment: Moment) -> Flows | None:
        samples = moment.samples
        rows, unit = rows_of(self._owner, samples.terminal)
        if not len(rows):
            return None
        time_us, from_hv, z_pu = samples.time_us[rows], self._from_hv[unit], self._z_pu[unit]
        tap, tap_ratio = self._taps(unit, time_us)
        hv_pu, hv_v2_pu = moment.voltage(rows, self._hv_candidates[unit])
        own_pu, own_v2_pu = samples.balanced_v_pu[rows], np.abs(samples.v012_pu[rows, 2])

        # Referred to the LV winding, whose turns do not change.
        turns, hv_scale, lv_scale = np.where(from_hv, tap_ratio, 1), self._hv_scale[unit], self._lv_scale[unit]
        v_pu, i_pu = (
            own_pu * np.where(from_hv, hv_scale, lv_scale) / turns,
            _against_voltage(samples, rows) / self._rated_a[unit] * turns,
        )
        far_pu = np.abs(v_pu - z_pu * i_pu)
        frequency_pu = np.nan_to_num(samples.frequency_hz[rows] / self._site.frequency_hz, nan=1)
        # The core lies between the two windings' leakage. With no current measured, one side's voltage must do.
        flux_pu = ratio(np.abs(v_pu - z_pu * np.nan_to_num(i_pu) / 2), frequency_pu)
        load_pu = np.abs(samples.i012_a[rows, 1]) / self._rated_a[unit] * np.nan_to_num(turns, nan=1)
        loss_mvar = load_pu**2 * z_pu.imag * self._mva[unit]
        own_mvar = np.where(np.isnan(own_pu), np.nan, samples.power_va[rows].imag / 1e6)
        # An open unit's LV terminal shows the bus, and not the winding.
        through = ~from_hv & (load_pu > _IN_SERVICE_PU)
        circulation = self._circulation(moment, rows, unit, hv_pu, tap_ratio)
        return Flows(
            unit=unit,
            time_us=time_us,
            sample=rows,
            tap=tap,
            tap_ratio=tap_ratio,
            measured_ratio=np.where(through & self._two_winding[unit], ratio(hv_pu * hv_scale, far_pu), np.nan),
            # Impedances are made to a tenth, and a VT that is off in one phase shows as negative sequence.
            ratio_doubt=0.1 * np.abs(far_pu - v_pu) + hv_v2_pu + own_v2_pu,
            hv_pu=hv_pu,
            lv_pu=np.where(from_hv, far_pu / lv_scale, own_pu),
            flux_pu=np.where(
                through | from_hv | np.isnan(load_pu), flux_pu, ratio(hv_pu * hv_scale, tap_ratio * frequency_pu)
            ),
            dead=np.abs(samples.v012_pu[rows, 1]) < 0.2,
            intake_mvar=np.where(from_hv, own_mvar, loss_mvar - own_mvar),
            loss_mvar=loss_mvar,
            circulation=circulation,
            circulating_mvar=own_pu * lv_scale * circulation.current_a.imag / self._rated_a[unit] * self._mva[unit],
        )

    def table(self, flows: Flows) -> Table:
        columns = {
            "measured_ratio_pu": flows.measured_ratio,
            "flux_pu": flows.flux_pu,
            "reactive_intake_mvar": flows.intake_mvar,
            "reactive_loss_mvar": flows.loss_mvar,
            "circulating_current_a": np.abs(flows.circulation.current_a),
            "circulating_by_taps_a": flows.circulation.by_taps_a,
            "circulating_mvar": flows.circulating_mvar,
            "circulating_loss_mvar": flows.circulation.loss_mvar,
        }
        return table_of("transformer", self._ids, flows.unit, flows.time_us, columns)

    def _taps(self, unit: Ints, time_us: Ints) -> tuple[Floats, Floats]:
        asked = zip(map(self._readings.__getitem__, unit.tolist()), time_us.tolist(), strict=True)
        tap = np.array([readings.tap(readings.beside_load_us(at_us)) for readings, at_us in asked], dtype=float)
        nominal, step_percent = self._nominal_tap[unit], self._step_percent[unit]
        return tap, np.where(np.isnan(nominal), 1, 1 + (nominal - tap) * step_percent / 100)

    def _circulation(self, moment: Moment, rows: Ints, unit: Ints, hv_pu: Floats, own_ratio: Floats) -> Circulation:
        """What each unit carries beyond the share of the load that its impedance gives it."""
        mates, samples, recent = self._mates[unit], moment.samples, moment.recent
        if not mates.size:
            none = np.full(len(rows), np.nan)
            return Circulation(none + 0j, none, none, np.zeros(len(rows), dtype=bool), unit, none + 0j, none)
        there, own = mates >= 0, mates == unit[:, None]
        each = np.repeat(rows, mates.shape[1])
        at, found = moment.partners(each, self._terminal[mates].ravel())
        # Frames of one instant share a reference, which spares the VTs' angle errors.
        v1 = samples.v012_pu[each, 1]
        turned_a = recent.i012_a[at, 1] * np.nan_to_num(divide(np.conj(v1), np.abs(v1) + 0j, 0.1), nan=1)
        current_a = np.where(recent.time_us[at] == samples.time_us[each], turned_a, _against_voltage(recent, at))
        current_a = np.where(found, current_a, np.nan).reshape(mates.shape)
        known = there.any(axis=1) & ~(there & np.isnan(current_a)).any(axis=1)

        serving = there & (np.abs(current_a) > _IN_SERVICE_PU * self._rated_a[mates])
        # Amperes for each pu of voltage across the unit.
        admittance_a = np.where(serving, self._rated_a[mates] / self._z_pu[mates] * self._lv_scale[mates], 0)
        share = np.nan_to_num(divide(admittance_a, admittance_a.sum(axis=1, keepdims=True)))
        current_a = np.where(serving, current_a, 0)
        circulating_a = current_a - share * current_a.sum(axis=1, keepdims=True)
        loss_mvar = np.abs(circulating_a / self._rated_a[mates]) ** 2 * self._z_pu[mates].imag * self._mva[mates]

        tap_ratio, others = np.where(serving, own_ratio[:, None], 1), serving & ~own
        tap_ratio[others] = self._taps(mates[others], samples.time_us[each].reshape(mates.shape)[others])[1]
        emf_pu = np.nan_to_num(hv_pu, nan=1)[:, None] / tap_ratio * self._hv_scale[mates] / self._lv_scale[mates]
        by_taps_a = np.abs(admittance_a * (emf_pu - (share * emf_pu).sum(axis=1, keepdims=True)))
        unknown = np.where(known, 0, np.nan)
        index = np.arange(len(mates))
        # Rounded, so that the first of two equal units is always the one.
        worst = index, np.round(np.abs(circulating_a) / self._rated_a[mates], 9).argmax(axis=1)
        return Circulation(
            (circulating_a * own).sum(axis=1) + unknown,
            (by_taps_a * own).sum(axis=1) + unknown,
            loss_mvar.sum(axis=1) + unknown,
            mates[index, serving.argmax(axis=1)] == unit,
            mates[worst],
            circulating_a[worst] + unknown,
            by_taps_a[worst],
        )


def _against_voltage(samples: Samples, rows: Ints) -> Complexes:
    """The positive-sequence current, with its own terminal's voltage at zero degrees."""
    v1 = samples.v012_pu[rows, 1]
    return np.asarray(samples.i012_a[rows, 1] * divide(np.conj(v1), np.abs(v1) + 0j, 0.1))
