"""The measurements that bear on a feeder, as the current that enters it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from engine.analysis.rings.circuit import End
from engine.analysis.rings.situation import Situation
from engine.analysis.rings.supply import Supply
from engine.analysis.rings.zone import Zone
from engine.basics.arrays import Complexes
from engine.basics.fault_types import CT_ERROR_SHARE
from engine.basics.phasors import to_phases, to_sequences
from engine.network.feeders import is_incomer
from engine.network.model import Network

# A smaller step in a sequence voltage or current says little of the impedance behind it.
_STEP_PU, _STEP_A = 0.01, 5.0
# A VT that reads outside this before the fault has failed, or is on another ratio.
_LOWEST_PU, _HIGHEST_PU = 0.7, 1.3
# Faulted phases carry like currents, and a sound one up to half as much where the zero sequence divides unevenly.
_FAULTED_SHARE = 0.6


@dataclass(frozen=True)
class Gauge:
    """Sequence components at a bus. The current is the sum of those into `ends`."""

    bus: str
    ends: list[End]
    v_before: Complexes
    i_before: Complexes
    v: Complexes
    i: Complexes
    # Worked out from the incomers, by guessing what the bus's other feeders took.
    indirect: bool = False

    @property
    def has_voltage(self) -> bool:
        return bool(np.isfinite([self.v_before, self.v]).all())

    @property
    def step_a(self) -> Complexes:
        return self.i - self.i_before


def find_gauges(network: Network, zone: Zone, situation: Situation, supplies: Mapping[str, Supply]) -> list[Gauge]:
    site, inside = network.site, set(zone.circuit)
    direct, incomers = [], {}
    for name, phasors in situation.measured.items():
        terminal = site.terminal.get(name)
        if not terminal or name in situation.open_before or not np.isfinite([phasors.i_before, phasors.i]).all():
            continue
        v_before, v = to_sequences(phasors.v_before), to_sequences(phasors.v)
        before_pu = np.abs(phasors.v_before) / site.bus[terminal.bus].phase_voltage_v
        if not _LOWEST_PU < before_pu.min() <= before_pu.max() < _HIGHEST_PU:
            v_before = v = np.full(3, complex(np.nan, np.nan))
        ends = [(terminal.asset or "", terminal.bus)]
        gauge = Gauge(terminal.bus, ends, v_before, to_sequences(phasors.i_before), v, to_sequences(phasors.i))
        if terminal.asset in inside:
            direct.append(gauge)
        elif terminal.bus in supplies and is_incomer(network, terminal):
            incomers[name] = gauge
    # A feeder with no VT of its own can borrow its bus's.
    voltages = {gauge.bus: gauge for gauge in incomers.values() if gauge.has_voltage}
    for index, gauge in enumerate(direct):
        if not gauge.has_voltage and gauge.bus in voltages:
            direct[index] = replace(gauge, v_before=voltages[gauge.bus].v_before, v=voltages[gauge.bus].v)
    buses = dict.fromkeys(gauge.bus for gauge in incomers.values())
    found = direct or [_from_incomers(network, zone, situation, supplies[bus], bus, incomers) for bus in buses]
    return found if any(np.abs(gauge.step_a).max() > _STEP_A for gauge in found) else []


def _from_incomers(
    network: Network, zone: Zone, situation: Situation, supply: Supply, bus: str, measured: dict[str, Gauge]
) -> Gauge:
    site = network.site
    here = [gauge for gauge in measured.values() if gauge.bus == bus]
    links = [link for link in network.branches(bus) if link.closed(situation.open_before)]
    units = [unit for link in links if (unit := site.transformer.get(link.node)) and unit.lv == bus]
    strength = {unit.id: unit.mva / unit.impedance_percent for unit in units}
    seen = sum(strength.get(gauge.ends[0][0], 0) for gauge in here)
    scale = -sum(strength.values()) / seen if seen else -1
    i_before, i = scale * np.sum([g.i_before for g in here], axis=0), scale * np.sum([g.i for g in here], axis=0)
    gauge = max(here, key=lambda gauge: gauge.has_voltage)
    if gauge.has_voltage:
        own_cables = sum(node in site.line for node in zone.circuit)
        other_load_s = i_before[1] / gauge.v_before[1] * supply.other_cables / (supply.other_cables + own_cables)
        other_s = np.array([supply.other_y0_s, other_load_s, other_load_s])
        i_before, i = i_before - other_s * gauge.v_before, i - other_s * gauge.v
    ends = [(link.node, bus) for link in links if link.node in zone.circuit]
    return Gauge(bus, ends, gauge.v_before, i_before, gauge.v, i, indirect=True)


def head_total(network: Network, zone: Zone, situation: Situation, gauges: list[Gauge], bus: str) -> Gauge | None:
    """All that enters the circuit at this bus, if it is all measured and the voltage is too."""
    here = [gauge for gauge in gauges if gauge.bus == bus]
    entering = {j.node for j in network.branches(bus) if j.node in zone.circuit and j.closed(situation.open_before)}
    with_voltage = next((gauge for gauge in here if gauge.has_voltage), None)
    if not with_voltage or entering != {line for gauge in here for line, _ in gauge.ends}:
        return None
    i_before, i = np.sum([g.i_before for g in here], axis=0), np.sum([g.i for g in here], axis=0)
    return replace(with_voltage, i_before=i_before, i=i)


def as_measured(supply: Supply | None, total: Gauge) -> Supply:
    """The source impedance is known only roughly, but the fault itself measures it."""
    step_v, step_a = total.v - total.v_before, total.step_a
    clear = (np.abs(step_v) > _STEP_PU * abs(total.v_before[1])) & (np.abs(step_a) > _STEP_A)
    # With no source in the site file and no step in the voltage, the source is as stiff as can be told.
    stiff_s = np.full(3, -1j * max(np.abs(step_a).max(), _STEP_A) / (_STEP_PU * abs(total.v_before[1])))
    admittance_s = np.where(clear, -step_a / np.where(clear, step_v, 1), supply.admittance_s if supply else stiff_s)
    emf_v = abs(total.v_before[1]) * (1 + total.i_before[1] / total.v_before[1] / admittance_s[1])
    return Supply(admittance_s, complex(emf_v), 0, 0j)


def fault_type_seen(gauges: list[Gauge]) -> str:
    step_a = max((gauge.step_a for gauge in gauges), key=lambda step: np.abs(step).max())
    phases_a = np.abs(to_phases(step_a))
    faulted = "".join("ABC"[phase] for phase in np.flatnonzero(phases_a > _FAULTED_SHARE * phases_a.max()))
    earthed = len(faulted) == 1 or (len(faulted) == 2 and 3 * abs(step_a[0]) > CT_ERROR_SHARE * phases_a.max())
    return faulted.replace("AC", "CA") + ("G" if earthed else "")
