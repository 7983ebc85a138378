"""Why a relay went wrong."""

import numpy as np

from config.protection import AnyElement, Teleprotection
from engine.faults.fault import Fault
from engine.protection.reach import Setting
from engine.verdicts.look_alikes import uses_voltage

# Fault resistance above this is high by the usual reckoning on transmission lines.
_HIGH_RESISTANCE_OHM = 10.0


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
    power = np.vdot(change[3:6] * np.exp(1j * np.radians(55)), change[:3]).real
    return None if np.isnan(power) else bool(power > 0)


def causes_of_trip(element: AnyElement, setting: Setting, at_s: float) -> tuple[list[str], str]:
    """For a trip from outside the element: the causes, the most specific first, and any sentence that backs them."""
    causes = _causes_of_trip(element, setting, at_s)
    return causes, "".join(f" {setting.trace.ct_faults[name]}" for name in causes if name in setting.trace.ct_faults)


def _causes_of_trip(element: AnyElement, setting: Setting, at_s: float) -> list[str]:
    trace = setting.trace
    causes = []
    if element.type == "distance" and trace.vt_lost_s is not None and trace.vt_lost_s <= at_s:
        causes.append("vt_failure")
    if element.type in ("differential", "restricted_earth_fault"):
        return [*trace.ct_faults, "external_fault" if setting.fault else "no_fault"]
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
    if (fault_resistance_ohm(fault) or 0) > _HIGH_RESISTANCE_OHM:
        return ["high_resistance"]
    fed_a = np.abs(trace.i[trace.during(fault.start_s, fault.end_s)]).max(initial=0)
    return ["weak_infeed"] if fed_a < 0.1 * (fault.current_a or 0) else ["settings"]


def _received(scheme: Teleprotection, setting: Setting) -> bool:
    return any(signal.value for signal in setting.evidence.signals(setting.relay.id, f"{scheme.id}.Rx"))
