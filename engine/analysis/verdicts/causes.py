"""Why a relay went wrong."""

import numpy as np

from config.protection import AnyElement, Differential, Overcurrent, RestrictedEarthFault, Teleprotection
from engine.analysis.verdicts.look_alikes import uses_voltage
from engine.basics.phasors import IMPEDANCE_TURN
from engine.elements.overcurrent import replay_overcurrent, sympathetic
from engine.elements.reach import Setting
from engine.incident import Fault

# Fault resistance above this is high by the usual reckoning on transmission lines.
_HIGH_RESISTANCE_OHM = 10.0
_SENTENCES = {
    "tertiary_polarising": "It is polarised from the tertiary, which carries current for outside faults too.",
    "zero_sequence_filter": "It does not remove the zero sequence, which flowed on one side only.",
    "neutral_ct_position": "Its neutral CT is on the wrong side of the earth link for a scheme with so many CTs.",
    "sympathetic": "The transformer only returned earth current, equal in all three phases, and fed no fault.",
}


def fault_resistance_ohm(fault: Fault) -> float | None:
    located = fault.location.resistance_ohm if fault.location else None
    return fault.resistance_ohm if located is None else located


def is_behind(setting: Setting) -> bool | None:
    """Whether the fault is behind the relay, going by which way the change in power flowed."""
    trace, fault = setting.trace, setting.fault
    if fault is None:
        return None
    if fault.asset and fault.asset == trace.terminal.asset:
        return False
    before, during = np.flatnonzero(trace.end_s <= fault.start_s + trace.cycle_s / 2), trace.t > fault.start_s
    if not len(before) or not (during & (trace.t < fault.end_s)).any():
        return None
    change = trace.x[during.argmax()] - trace.x[before[-1]]
    power = np.vdot(change[3:6] * IMPEDANCE_TURN, change[:3]).real
    return None if np.isnan(power) else bool(power > 0)


def causes_of_trip(element: AnyElement, setting: Setting, at_s: float) -> tuple[list[str], str]:
    """For a trip from outside the element: the causes, the most specific first, and any sentence that backs them."""
    trace = setting.trace
    sentences = {"vt_failure": f"A voltage at {trace.terminal.id} was lost.", **_SENTENCES, **trace.ct_faults}
    if not isinstance(element, Differential):
        sentences |= trace.neutral_ct_faults
    causes = _causes_of_trip(element, setting, at_s)
    return causes, "".join(f" {sentences[name]}" for name in causes[:1] if name in sentences)


def _of_unit_protection(element: Differential | RestrictedEarthFault, setting: Setting) -> list[str]:
    causes, fault = list(setting.trace.ct_faults), setting.fault
    earthed = fault is not None and (fault.type or "").endswith("G")
    if isinstance(element, Differential):
        causes += ["zero_sequence_filter"] * (earthed and not element.removes_zero_sequence)
    else:
        causes += [cause for cause in setting.trace.neutral_ct_faults if cause not in causes]
        causes += ["tertiary_polarising"] * (earthed and element.polarised_by == "tertiary")
        misplaced = (element.cts == 5) == (element.neutral_ct == "winding_side")
        causes += ["neutral_ct_position"] * (misplaced and "neutral_ct_position" not in causes)
    return [*causes, "external_fault" if fault else "no_fault"]


def _causes_of_trip(element: AnyElement, setting: Setting, at_s: float) -> list[str]:
    trace = setting.trace
    causes = []
    if element.type == "distance" and trace.vt_lost_s is not None and trace.vt_lost_s <= at_s:
        causes.append("vt_failure")
    if isinstance(element, Differential | RestrictedEarthFault):
        return _of_unit_protection(element, setting)
    if isinstance(element, Overcurrent):
        rows = trace.during(at_s - 2 * trace.cycle_s, at_s)
        if element.quantity == "neutral" and trace.neutral_ct_faults:
            return [*trace.neutral_ct_faults, "sympathetic"]
        if sympathetic(element, setting)[rows].any():
            return ["sympathetic"]
        if element.blocked_by and (replay_overcurrent(element, setting).may[rows] > 0).any():
            return ["blocking_failure"]
    if setting.fault is None:
        return [*causes, "no_fault"]
    if isinstance(element, Teleprotection):
        heard = _received(element, setting)
        causes += ["lost_channel"] if element.scheme == "blocking" and not heard else []
        causes += ["false_signal"] if element.scheme != "blocking" and heard else []
        return [*causes, "external_fault"]
    behind, direction = is_behind(setting), getattr(element, "direction", None)
    if direction and behind is not None and behind != (direction == "reverse"):
        return [*causes, "reverse_fault"]
    return [*causes, {"distance": "overreach", "overcurrent": "below_pickup"}.get(element.type, "scheme_logic")]


def causes_of_delay(element: AnyElement, setting: Setting) -> list[str]:
    """For an element that was late or silent."""
    if isinstance(element, Teleprotection):
        heard = _received(element, setting)
        if element.scheme == "blocking":
            return ["false_signal"] if heard else ["relay_failure"]
        return ["relay_failure"] if heard else ["lost_channel"]
    return (["vt_failure"] if uses_voltage(element) and setting.trace.vt_lost_s is not None else []) + ["relay_failure"]


def causes_of_blindness(setting: Setting, fault: Fault) -> list[str]:
    trace = setting.trace
    if fault.neutral_limited:
        return ["neutral_earthing"]
    if fault.asset in setting.evidence.site.transformer:
        return ["winding_coverage"]
    if (fault_resistance_ohm(fault) or 0) > _HIGH_RESISTANCE_OHM:
        return ["high_resistance"]
    fed_a = np.abs(trace.i[trace.during(fault.start_s, fault.end_s)]).max(initial=0)
    return ["weak_infeed"] if fed_a < 0.1 * (fault.current_a or 0) else ["settings"]


def _received(scheme: Teleprotection, setting: Setting) -> bool:
    return any(signal.value for signal in setting.evidence.signals(setting.relay.id, f"{scheme.id}.Rx"))
