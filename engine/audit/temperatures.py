"""The alarm and trip settings of oil and winding temperature indicators."""

import math
from collections.abc import Iterator

from config.thermal import Thermal
from engine.audit.finding import Finding, Skipped
from engine.audit.study import Study

_GAUGES = ("oti", "wti")
# IEC 60076-7, for top oil and hot spot: in normal cyclic loading, and in a long emergency.
_CYCLIC_C, _EMERGENCY_C = (105, 120), (115, 140)
_LEAST_LEAD_K, _GOOD_LEAD_K = 5, 10


def _stating(study: Study, *fields: str) -> Iterator[tuple[str, Thermal]]:
    """A default is Tripwatch's own and says nothing of the gauge, so only what the site states is audited."""
    for unit in study.site.transformers:
        if unit.thermal and unit.thermal.model_fields_set >= set(fields):
            yield unit.id, unit.thermal


def oti_alarm_low(study: Study) -> Iterator[Finding | Skipped]:
    stated = dict(_stating(study, "oti_alarm_c"))
    for name in study.site.transformer:
        if not (thermal := stated.get(name)):
            yield Skipped(name, "thermal.oti_alarm_c")
        elif thermal.oti_alarm_c < (oil_c := thermal.max_ambient_c + thermal.top_oil_rise_k):
            yield Finding(
                "warning",
                name,
                None,
                thermal.oti_alarm_c,
                oil_c,
                "C",
                f"The OTI alarms at {thermal.oti_alarm_c:g} C, and healthy oil reaches {oil_c:g} C at rated load when "
                f"the air is at {thermal.max_ambient_c:g} C.",
                {"thermal.oti_alarm_c": math.ceil(oil_c)},
            )


def wti_alarm_out_of_step(study: Study) -> Iterator[Finding | Skipped]:
    """The WTI should alarm first on overload, and the OTI first when the cooling fails."""
    stated = dict(_stating(study, "oti_alarm_c", "wti_alarm_c"))
    for name in study.site.transformer:
        if not (thermal := stated.get(name)):
            yield Skipped(name, "thermal.oti_alarm_c and thermal.wti_alarm_c")
            continue
        (oti_c, wti_c), gradient_k = thermal.alarms_c, thermal.hot_spot_factor * thermal.winding_gradient_k
        if oti_c < wti_c <= oti_c + gradient_k + 1e-9:
            continue
        low = wti_c <= oti_c
        effect = "a cooling failure looks like an overload" if low else "an overload looks like a cooling failure"
        yield Finding(
            "warning",
            name,
            None,
            wti_c,
            oti_c if low else oti_c + gradient_k,
            "C",
            f"The WTI alarms at {wti_c:g} C and the OTI at {oti_c:g} C, and the hot spot is {gradient_k:.3g} K above "
            f"the oil at rated load, so {effect}.",
            {"thermal.wti_alarm_c": round(oti_c + 2 * gradient_k / 3)},
        )


def temperature_trip_high(study: Study) -> Iterator[Finding]:
    for index, gauge in enumerate(_GAUGES):
        for name, thermal in _stating(study):
            alarm, trip = f"{gauge}_alarm_c", f"{gauge}_trip_c"
            # Where only the alarm is stated, all that is known is that the trip is no lower.
            stated = trip in thermal.model_fields_set
            set_c, limit_c = (thermal.trips_c if stated else thermal.alarms_c)[index], _CYCLIC_C[index]
            if set_c <= limit_c:
                continue
            settings = {f"thermal.{trip}": limit_c}
            if thermal.alarms_c[index] > limit_c - _LEAST_LEAD_K:
                settings[f"thermal.{alarm}"] = limit_c - _GOOD_LEAD_K
            yield Finding(
                "error" if set_c > _EMERGENCY_C[index] else "warning",
                name,
                None,
                set_c,
                limit_c,
                "C",
                f"The {gauge.upper()} {'trips' if stated else 'alarms'} at {set_c:g} C, above the {limit_c} C that "
                "IEC 60076-7 allows in cyclic loading.",
                settings,
            )


def temperature_trip_close(study: Study) -> Iterator[Finding]:
    for index, gauge in enumerate(_GAUGES):
        for name, thermal in _stating(study, f"{gauge}_alarm_c", f"{gauge}_trip_c"):
            alarm_c, trip_c = thermal.alarms_c[index], thermal.trips_c[index]
            if trip_c - alarm_c < _LEAST_LEAD_K:
                good_c = min(alarm_c + _GOOD_LEAD_K, _CYCLIC_C[index])
                settings = {f"thermal.{gauge}_trip_c": good_c}
                if good_c - alarm_c < _LEAST_LEAD_K:
                    settings[f"thermal.{gauge}_alarm_c"] = good_c - _GOOD_LEAD_K
                yield Finding(
                    "warning",
                    name,
                    None,
                    trip_c - alarm_c,
                    _LEAST_LEAD_K,
                    "K",
                    f"The {gauge.upper()} alarms at {alarm_c:g} C and trips at {trip_c:g} C, which leaves no time to "
                    "shed load.",
                    settings,
                )
