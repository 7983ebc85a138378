"""The part of a star winding, next to its neutral, where REF and differential see no earth fault."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from config.protection import Relay
from config.transformers import Transformer
from engine.audit.finding import Finding, as_set_a, rounded
from engine.audit.study import Study
from engine.elements.differential import Differential
from engine.elements.restricted_earth_fault import RestrictedEarthFault

_MOST_UNCOVERED, _GOOD_UNCOVERED = 0.2, 0.1


@dataclass(frozen=True)
class WindingCoverage:
    """Shares are of the winding, from its neutral. None: there is no such element."""

    transformer: str
    bus: str
    terminal_fault_a: float
    ref_uncovered: float | None
    differential_uncovered: float | None
    ref: tuple[Relay, RestrictedEarthFault] | None

    @property
    def uncovered(self) -> float:
        return min(share for share in (self.ref_uncovered, self.differential_uncovered) if share is not None)


def _coverage(study: Study, unit: Transformer, bus: str, neutral_ohm: complex, other: str) -> WindingCoverage | None:
    site, ends = study.site, study.site.terminals_of(unit.id)
    # A fault at the share h of the winding drives h times this through the neutral.
    fault_a = site.bus[bus].phase_voltage_v / abs(neutral_ohm)
    refs = study.of_type((end for end in ends if end.bus == bus), RestrictedEarthFault)
    ref = min(refs, key=lambda pair: pair[1].pickup_a, default=None)
    pickup_pu = min((e.pickup_pu for _, e in study.of_type(ends, Differential)), default=None)
    if ref is None and pickup_pu is None:
        return None
    # That current passes only h of the turns, so the other side carries h squared: in two lines of a delta, or as
    # 2:1:1 in a star once the zero sequence is gone.
    rated_a = 1000 * unit.mva / (math.sqrt(3) * site.winding_kv(unit, bus))
    spill_pu = fault_a / rated_a * (1 / math.sqrt(3) if other == "D" else 2 / 3)
    by_ref = min(ref[1].pickup_a / fault_a, 1) if ref else None
    by_differential = min(math.sqrt(pickup_pu / spill_pu), 1) if pickup_pu else None
    return WindingCoverage(unit.id, bus, fault_a, by_ref, by_differential, ref)


def winding_coverage(study: Study) -> list[WindingCoverage]:
    """Only where an impedance in the neutral sets the current. A solid earth drives plenty at every turn."""
    found = []
    for unit in study.site.transformers:
        group = unit.windings
        for bus, neutral, other in ((unit.hv, unit.hv_neutral_ohm, group.lv), (unit.lv, unit.lv_neutral_ohm, group.hv)):
            limited = neutral and any(neutral) and not group.auto and study.site.bus[bus].earthing != "resonant"
            if neutral and limited and (coverage := _coverage(study, unit, bus, complex(*neutral), other)):
                found.append(coverage)
    return found


def winding_uncovered(study: Study) -> Iterator[Finding]:
    for coverage in study.shared(winding_coverage):
        if coverage.uncovered <= _MOST_UNCOVERED:
            continue
        pickup_a, figures = (
            _GOOD_UNCOVERED * coverage.terminal_fault_a,
            (100 * coverage.uncovered, 100 * _MOST_UNCOVERED),
        )
        shares = (("REF", coverage.ref_uncovered), ("the differential", coverage.differential_uncovered))
        each = " and ".join(f"{name} leaves {share:.0%}" for name, share in shares if share is not None)
        message = f"Of {coverage.transformer}'s winding at {coverage.bus}, {each} uncovered, next to the neutral."
        if coverage.ref:
            relay, ref = coverage.ref
            yield Finding("warning", relay.id, ref.id, *figures, "%", message, {"pickup_a": as_set_a(relay, pickup_a)})
        else:
            advice = f"Add a restricted earth fault element with a pickup of {rounded(pickup_a, 2):g} A."
            yield Finding("warning", coverage.transformer, None, *figures, "%", message, advice=advice)
