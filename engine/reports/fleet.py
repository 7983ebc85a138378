"""Figures over many incidents."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from engine.analysis.dips import over_yearly_limit
from engine.basics.clock import rfc3339
from engine.incident import ACCUSATIONS, Dip, Incident, Operation
from engine.reports.document import Document, category
from engine.reports.revision import read_incident

_RESISTANCE_BOUNDS_OHM = (0, 3, 10, 30, 100)
_UNKNOWN_MODEL = "unknown"


def _percent(part: float, whole: float) -> float | None:
    return round(100 * part / whole, 1) if whole else None


def fleet_figures(stored: Iterable[Document], installed: Mapping[str, int]) -> Document:
    """`installed` counts the site's relays by model. An undetermined operation counts for and against nobody."""
    incidents = [read_incident(document | {"events": ()}) for document in stored]
    for incident in incidents:
        incident.operations = list(map(_as_reviewed, incident.operations))
    operations = [operation for incident in incidents for operation in incident.operations]
    verdicts = Counter(operation.verdict for operation in operations)
    suspects = [operation for operation in operations if operation.verdict in ACCUSATIONS]
    overruled = [operation.review.overruled for operation in operations if operation.review]
    judged = verdicts["correct"] + len(suspects)
    faults = [incident.fault for incident in incidents if incident.fault]
    # A fault that the earthing is designed to ride through is not the protection's to clear.
    to_clear = [i for i in incidents if i.fault and ((i.operations and i.breakers) or not i.fault.neutral_limited)]
    needless = [i for i in incidents if not i.fault and any(o.verdict in ACCUSATIONS for o in i.operations)]
    dips = [dip for incident in incidents for dip in incident.dips if dip.nrs_048_class]
    clearing_ms = [round(1000 * took_s) for fault in faults if (took_s := fault.shots[0].duration_s) is not None]
    resistances_ohm = [ohm for fault in faults if (ohm := fault.known_resistance_ohm) is not None]
    return {
        "incidents": len(incidents),
        "faults": len(faults),
        "verdicts": dict(sorted(verdicts.items())),
        "misoperations": len(suspects),
        "misoperation_rate_percent": _percent(len(suspects), judged),
        "spi_percent": _percent(sum(map(_cleared_rightly, to_clear)), len(to_clear)),
        "pepi_percent": _percent(verdicts["correct"], judged + verdicts["beyond_capability"]),
        "nsf": sum(breaker.result != "failed" for incident in needless for breaker in incident.breakers),
        "reviews": {
            "confirmed": overruled.count(False),
            "overruled": overruled.count(True),
            "unreviewed_suspects": sum(not operation.review for operation in suspects),
        },
        "categories": dict(
            sorted(Counter(category(operation.verdict, operation.during_fault) for operation in suspects).items())
        ),
        "causes": dict(Counter(cause for operation in suspects for cause in operation.causes[:1]).most_common()),
        "clearing_ms": _spread(clearing_ms),
        "resistance_ohm": _spread(resistances_ohm),
        "faults_by_resistance": _by_resistance(resistances_ohm),
        "dips": dict(sorted(Counter(dip.nrs_048_class or "" for dip in dips).items())),
        "dips_over_yearly_limit": _over_limit(dips),
        "models": _by_model(operations, installed),
    }


def _as_reviewed(operation: Operation) -> Operation:
    """An engineer's word takes the place of ours. Our causes explain only our verdict, so they fall with it."""
    if (review := operation.review) is None:
        return operation
    causes = [review.cause] if review.cause else [] if review.overruled else operation.causes
    return replace(operation, verdict=review.verdict, causes=causes)


def _cleared_rightly(incident: Incident) -> bool:
    return not incident.standing and all(breaker.needed is not False for breaker in incident.breakers)


def _spread(values: Sequence[float]) -> Document:
    figures = np.percentile(values, [0, 50, 95, 100]).round(1).tolist() if values else [None] * 4
    return {"count": len(values), **dict(zip(("min", "median", "p95", "max"), figures, strict=True))}


def _by_resistance(values_ohm: list[float]) -> dict[str, int]:
    return {
        (f"{low} to {high} ohm" if high < np.inf else f"{low} ohm or more"): sum(
            low <= ohm < high for ohm in values_ohm
        )
        for low, high in pairwise((*_RESISTANCE_BOUNDS_OHM, np.inf))
    }


def _over_limit(dips: list[Dip]) -> dict[str, int]:
    """The count of each class that a bus has had more of, in one calendar year, than NRS 048 allows."""
    classes: dict[tuple[str, str, float], list[str]] = {}
    for dip in dips:
        classes.setdefault((dip.bus, rfc3339(dip.time_us)[:4], dip.kv), []).append(dip.nrs_048_class or "")
    return {
        f"{bus} in {year}, class {name} (limit {limit})": count
        for (bus, year, kv), found in sorted(classes.items())
        for name, (count, limit) in over_yearly_limit(kv, found).items()
    }


def _by_model(operations: list[Operation], installed: Mapping[str, int]) -> list[Document]:
    judged = [operation for operation in operations if operation.verdict in ("correct", *ACCUSATIONS)]
    counts = Counter(operation.model or _UNKNOWN_MODEL for operation in judged)
    suspects = Counter(o.model or _UNKNOWN_MODEL for o in judged if o.verdict in ACCUSATIONS)
    fitted = Counter({model or _UNKNOWN_MODEL: count for model, count in installed.items()})
    return [
        {
            "model": model,
            "operations": counts[model],
            "suspects": suspects[model],
            "share_of_suspects_percent": _percent(suspects[model], suspects.total()),
            "share_of_installed_percent": _percent(fitted[model], fitted.total()),
        }
        for model in sorted({*counts, *fitted}, key=lambda model: (-suspects[model], model))
    ]
