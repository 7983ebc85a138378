"""Every check of the audit. A new one is a function and a line below; its name is its findings' code."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from config.site import Site
from engine.audit import grading, indicators, loops, overlaps, reaches, resistance, stability, temperatures, windings
from engine.audit.finding import SEVERITIES, Finding, Skipped
from engine.audit.study import Study

CHECKS: tuple[Callable[[Study], Iterable[Finding | Skipped]], ...] = (
    reaches.zone1_overreach,
    reaches.zone1_short,
    reaches.zone2_short,
    reaches.zone3_short,
    overlaps.zone_overlap,
    overlaps.zone_through_transformer,
    loops.k0_mismatch,
    loops.load_encroachment,
    loops.ct_shift_not_undone,
    loops.blind_through_delta,
    loops.earth_fault_beyond_delta,
    resistance.resistive_coverage,
    grading.overcurrent_grading,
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
    study = Study(site, fault_resistance_ohm)
    results = [(code, result) for code, check in zip(CODES, CHECKS, strict=True) for result in check(study)]
    findings = [(code, result) for code, result in results if isinstance(result, Finding)]
    skipped = [(code, result) for code, result in results if isinstance(result, Skipped)]
    return Audit(
        sorted(findings, key=lambda pair: -SEVERITIES.index(pair[1].severity)),
        list(dict.fromkeys(skipped)),
        study.shared(resistance.line_coverage),
        study.shared(windings.winding_coverage),
    )
