"""Every check of the audit. A new one is a function and a line below; its name is its findings' code."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

from config.protection import Relay
from config.site import Site
from engine.audit import (
    circuits,
    fuses,
    grading,
    indicators,
    loops,
    overlaps,
    reaches,
    resistance,
    stability,
    temperatures,
    windings,
)
from engine.audit.finding import SEVERITIES, Finding, Skipped
from engine.audit.study import Study
from engine.network.model import site_from

CHECKS: tuple[Callable[[Study], Iterable[Finding | Skipped]], ...] = (
    reaches.zone1_overreach,
    reaches.zone1_short,
    reaches.zone2_short,
    reaches.zone3_short,
    circuits.zone2_underreach,
    circuits.earthed_twin_overreach,
    overlaps.zone_overlap,
    overlaps.zone_through_transformer,
    loops.k0_mismatch,
    loops.load_encroachment,
    loops.ct_shift_not_undone,
    loops.blind_through_delta,
    loops.earth_fault_beyond_delta,
    resistance.resistive_coverage,
    grading.overcurrent_grading,
    fuses.fuse_grading,
    grading.overcurrent_blind,
    grading.backup_blind,
    grading.overcurrent_on_load,
    windings.winding_uncovered,
    stability.zero_sequence_not_removed,
    stability.tertiary_polarised,
    stability.neutral_ct_misplaced,
    stability.knee_voltage_low,
    stability.stabilising_resistor_low,
    indicators.fpi_pickup_high,
    indicators.fpi_pickup_low,
    indicators.fpi_too_slow,
    temperatures.oti_alarm_low,
    temperatures.wti_alarm_out_of_step,
    temperatures.temperature_trip_high,
    temperatures.temperature_trip_close,
)
CODES = tuple(check.__name__ for check in CHECKS)


@dataclass(frozen=True)
class Audit:
    # Each with its code, the gravest first.
    findings: list[tuple[str, Finding]]
    skipped: list[tuple[str, Skipped]]
    lines: list[resistance.LineCoverage]
    windings: list[windings.WindingCoverage]


def audit(site: Site, fault_resistance_ohm: float = 0) -> Audit:
    study = Study(_as_set(site, None), fault_resistance_ohm)
    results = _results(study)
    findings = [(code, result) for code, result in results if isinstance(result, Finding)]
    usual = list(findings)
    for group in sorted({group for relay in site.relays for group in relay.groups if group != relay.setting_group}):
        for code, each in _results(Study(_as_set(site, group), fault_resistance_ohm)):
            if isinstance(each, Finding) and (code, each) not in usual:
                findings.append((code, replace(each, message=f"In setting group {group}: {each.message}")))
    skipped = [(code, result) for code, result in results if isinstance(result, Skipped)]
    return Audit(
        sorted(findings, key=lambda pair: -SEVERITIES.index(pair[1].severity)),
        list(dict.fromkeys(skipped)),
        study.shared(resistance.line_coverage),
        study.shared(windings.winding_coverage),
    )


def _results(study: Study) -> list[tuple[str, Finding | Skipped]]:
    return [(code, result) for code, check in zip(CODES, CHECKS, strict=True) for result in check(study)]


def _as_set(site: Site, group: int | None) -> Site:
    """With this setting group in each relay that has it, and in the shot that locks out, which must grade."""

    def as_set(relay: Relay) -> Relay:
        relay, last = (
            relay.in_group(group) if group and group in relay.groups else relay,
            relay.reclose.shots + 1 if relay.reclose else 1,
        )
        armed = tuple(each for each in relay.elements if last in (getattr(each, "in_shots", ()) or [last]))
        return relay if len(armed) == len(relay.elements) else relay.model_copy(update={"elements": armed})

    relays = tuple(map(as_set, site.relays))
    return (
        site
        if relays == site.relays
        else site_from({name: getattr(site, name) for name in Site.model_fields} | {"relays": relays})
    )
