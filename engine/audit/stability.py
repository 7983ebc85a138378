"""Differential and REF schemes that would trip for a fault outside their zone."""

import math
from collections.abc import Iterator

import numpy as np

from config.network import Terminal
from config.protection import HighImpedance, Relay
from config.transformers import Transformer
from engine.audit.finding import Finding, Skipped
from engine.audit.study import Fault, Place, Study
from engine.basics.arrays import Complexes
from engine.basics.phasors import to_phases
from engine.elements.differential import Differential
from engine.elements.restricted_earth_fault import RestrictedEarthFault
from engine.network.windings import tertiary_current_a, windings_of
from engine.reports.phrases import amperes

_NEAR_TRIPPING_PU = 0.8


def _outside(study: Study, unit: Transformer, *types: str) -> tuple[list[Fault], Complexes]:
    """Faults on the transformer's buses, and the sequence currents into it by winding and fault."""
    faults = [Fault(Place(bus), kind) for bus in unit.buses for kind in types]
    return faults, np.array([study.read_end(unit.id, bus, faults).i012 for bus in unit.buses])


def zero_sequence_not_removed(study: Study) -> Iterator[Finding]:
    for relay, terminal, element in study.elements(Differential):
        unit = study.site.transformer.get(terminal.asset or "")
        if not unit or element.removes_zero_sequence:
            continue
        faults, i012_a = _outside(study, unit, "AG")
        windings = windings_of(study.site, unit)[: len(unit.buses)]
        rated_a = 1000 * unit.mva / (math.sqrt(3) * windings[1].kv)
        matched_pu = to_phases(i012_a * np.array([w.turns.conj() for w in windings])[:, None]) / rated_a
        spill_pu = np.abs(matched_pu.sum(axis=0))
        limit_pu = element.threshold_pu(np.abs(matched_pu).sum(axis=0) / 2)
        row, phase = divmod(int((spill_pu / limit_pu).argmax()), 3)
        worst_pu, allowed_pu = float(spill_pu[row, phase]), float(limit_pu[row, phase])
        if worst_pu > _NEAR_TRIPPING_PU * allowed_pu:
            yield Finding(
                "error" if worst_pu > allowed_pu else "warning",
                relay.id,
                element.id,
                worst_pu,
                allowed_pu,
                "pu",
                f"{element.id} keeps the zero sequence, so {study.say(faults[row])}, outside its zone, spills "
                f"{worst_pu:.2f} pu against a threshold of {allowed_pu:.2f} pu.",
                {"removes_zero_sequence": True},
            )


def tertiary_polarised(study: Study) -> Iterator[Finding]:
    """Wrong whatever the sources are today: their strength decides whether the residuals cancel."""
    for relay, terminal, element in study.elements(RestrictedEarthFault):
        if element.polarised_by != "tertiary":
            continue
        unit, tertiary_a, seen = study.site.transformer.get(terminal.asset or ""), 0.0, ""
        if unit and unit.tertiary and study.live(Place(terminal.bus)):
            faults, i012_a = _outside(study, unit, "AG")
            cases = [
                (abs(tertiary_current_a(study.site, unit, hv_a, lv_a)), abs(hv_a + lv_a), fault)
                for hv_a, lv_a, fault in zip(3 * i012_a[0, :2, 0], 3 * i012_a[1, :2, 0], faults, strict=False)
            ]
            tertiary_a, residual_a, fault = max(cases, key=lambda case: case[0] / max(case[1], element.pickup_a))
            seen = (
                f" For {study.say(fault)} the tertiary carries {amperes(tertiary_a)}, against a pickup of "
                f"{amperes(element.pickup_a)}, while the HV and LV residuals sum to {amperes(residual_a)}."
            )
        yield Finding(
            "error",
            relay.id,
            element.id,
            tertiary_a,
            element.pickup_a,
            "A",
            f"{element.id} is polarised from the tertiary, which carries current for faults outside its zone.{seen} "
            "Whenever the residuals cancel, it takes such a fault for an internal one with the breakers open.",
            {"polarised_by": "neutral"},
        )


def neutral_ct_misplaced(study: Study) -> Iterator[Finding]:
    for relay, terminal, element in study.elements(RestrictedEarthFault):
        right = "winding_side" if element.cts == 4 else "busbar_side"
        if element.neutral_ct == right:
            continue
        # Either way an outside earth fault returns through the link, past some of the CTs that should balance it.
        spill_a = 3 * abs(study.read(terminal, [Fault(Place(terminal.bus), "AG")]).i012[0, 0])
        yield Finding(
            "error",
            relay.id,
            element.id,
            spill_a,
            element.pickup_a,
            "A",
            f"With {element.cts} CTs, the neutral CT of {element.id} belongs on the {right.replace('_', ' ')} of the "
            f"earth link. As it is, an earth fault outside the zone spills up to {amperes(spill_a)} against a pickup "
            f"of {amperes(element.pickup_a)}" + (", and unbalanced load can trip it." if element.cts == 4 else "."),
            {"neutral_ct": right},
        )


def _through_a(study: Study, terminal: Terminal) -> float | None:
    """The most that a phase CT carries for something outside the zone. Phase faults count, however it is earthed."""
    if unit := study.site.transformer.get(terminal.asset or ""):
        if not study.live(Place(terminal.bus)) or terminal.normally_open:
            return 1e5 * unit.mva / (math.sqrt(3) * study.site.winding_kv(unit, terminal.bus) * unit.impedance_percent)
        i012_a = _outside(study, unit, "ABC", "AG")[1][unit.buses.index(terminal.bus)]
        return float(max(np.abs(to_phases(i012_a)).max(), 3 * np.abs(i012_a[:, 0]).max()))
    motor = next((motor for motor in study.site.motors if motor.id == terminal.asset), None)
    return motor.rated_current_a * motor.start_current_pu if motor and motor.rated_current_a else None


def _high_impedance(
    study: Study,
) -> Iterator[Skipped | tuple[Relay, RestrictedEarthFault, HighImpedance, float, float]]:
    """Each scheme with its through current, and the voltage across it when that saturates one CT."""
    for relay, terminal, element in study.elements(RestrictedEarthFault):
        if not (circuit := element.high_impedance):
            continue
        through_a = _through_a(study, terminal)
        if not (relay.ct_ratio and through_a):
            yield Skipped(relay.id, "ct_ratio, and a transformer or a motor with rated_current_a")
            continue
        loop_ohm = circuit.ct_resistance_ohm + 2 * circuit.lead_resistance_ohm
        yield relay, element, circuit, through_a, through_a / relay.ct_ratio * loop_ohm


def knee_voltage_low(study: Study) -> Iterator[Finding | Skipped]:
    for scheme in _high_impedance(study):
        if isinstance(scheme, Skipped):
            yield scheme
            continue
        relay, element, circuit, through_a, stability_v = scheme
        on_motor = study.site.kind.get(study.site.terminal[relay.terminal].asset or "") == "motor"
        needed_v = stability_v * (1 if on_motor else 2)
        if circuit.knee_v < needed_v:
            yield Finding(
                "error" if circuit.knee_v < stability_v else "warning",
                relay.id,
                element.id,
                circuit.knee_v,
                needed_v,
                "V",
                f"A through current of {amperes(through_a)} puts {stability_v:.0f} V across {element.id}, so its CTs "
                f"need a knee of {needed_v:.0f} V. They have {circuit.knee_v:g} V.",
                {"high_impedance.knee_v": math.ceil(needed_v)},
                "That takes other CTs; thicker leads lower the need.",
            )


def stabilising_resistor_low(study: Study) -> Iterator[Finding]:
    for scheme in _high_impedance(study):
        if isinstance(scheme, Skipped):
            continue
        relay, element, circuit, through_a, stability_v = scheme
        set_ohm, needed_ohm = circuit.stabilising_resistor_ohm, stability_v * (relay.ct_ratio or 1) / element.pickup_a
        if set_ohm and set_ohm < needed_ohm - 1e-6:
            yield Finding(
                "error",
                relay.id,
                element.id,
                set_ohm,
                needed_ohm,
                "ohm",
                f"{element.id} operates at {stability_v * set_ohm / needed_ohm:.0f} V, and a through current of "
                f"{amperes(through_a)} puts {stability_v:.0f} V across it once a CT saturates.",
                {"high_impedance.stabilising_resistor_ohm": math.ceil(needed_ohm)},
            )
