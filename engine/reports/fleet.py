"""Figures over many incidents."""

from collections import Counter
from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from engine.analysis.dips import over_yearly_limit
from engine.analysis.verdicts.operation import ACCUSATIONS

Document = dict[str, Any]

_RESISTANCE_BOUNDS_OHM = (0, 3, 10, 30, 100)
_UNKNOWN_MODEL = "unknown"


def _percent(part: float, whole: float) -> float | None:
    return round(100 * part / whole, 1) if whole else None


def fleet_figures(incidents: Iterable[Document], installed: Mapping[str, int]) -> Document:
    """`installed` counts the site's relays by model. An undetermined operation counts for and against nobody."""
    incidents = [i | {"operations": [_as_reviewed(o, i) for o in i["operations"]]} for i in incidents]
    operations = [operation for incident in incidents for operation in incident["operations"]]
    verdicts = Counter(operation["verdict"] for operation in operations)
    suspects = [operation for operation in operations if operation["verdict"] in ACCUSATIONS]
    overruled = [operation["review"]["overruled"] for operation in operations if "review" in operation]
    judged = verdicts["correct"] + len(suspects)
    faults = [incident for incident in incidents if incident["fault"]]
    # A fault that the earthing is designed to ride through is not the protection's to clear.
    to_clear = [i for i in faults if (i["operations"] and i["breakers"]) or not i["fault"].get("neutral_limited")]
    needless = [i for i in incidents if not i["fault"] and any(o["verdict"] in ACCUSATIONS for o in i["operations"])]
    dips = [dip for incident in incidents for dip in incident.get("dips", ()) if dip["class"]]
    return {
        "incidents": len(incidents),
        "faults": len(faults),
        "verdicts": dict(sorted(verdicts.items())),
        "misoperations": len(suspects),
        "misoperation_rate_percent": _percent(len(suspects), judged),
        "spi_percent": _percent(sum(map(_cleared_rightly, to_clear)), len(to_clear)),
        "pepi_percent": _percent(verdicts["correct"], judged + verdicts["beyond_capability"]),
        "nsf": sum(breaker["result"] != "failed" for incident in needless for breaker in incident["breakers"]),
        "reviews": {
            "confirmed": overruled.count(False),
            "overruled": overruled.count(True),
            "unreviewed_suspects": sum("review" not in operation for operation in suspects),
        },
        "categories": dict(sorted(Counter(operation["category"] for operation in suspects).items())),
        "causes": dict(Counter(cause for operation in suspects for cause in operation["causes"][:1]).most_common()),
        "clearing_ms": _spread(_values(faults, "clearing_ms")),
        "resistance_ohm": _spread(_values(faults, "resistance_ohm")),
        "faults_by_resistance": _by_resistance(_values(faults, "resistance_ohm")),
        "dips": dict(sorted(Counter(dip["class"] for dip in dips).items())),
        "dips_over_yearly_limit": _over_limit(dips),
        "models": _by_model(operations, installed),
    }


def _as_reviewed(operation: Document, incident: Document) -> Document:
    """An engineer's word takes the place of ours. Our causes explain only our verdict, so they fall with it."""
    review = operation.get("review")
    if review is None:
        return operation
    verdict = review["verdict"]
    causes = [review["cause"]] if review["cause"] else [] if review["overruled"] else operation["causes"]
    during = operation["category"].endswith("during_fault") if "category" in operation else bool(incident["fault"])
    category = f"{verdict}_{'during_fault' if during else 'other_than_fault'}"
    return operation | {"verdict": verdict, "causes": causes, "category": category}


def _cleared_rightly(incident: Document) -> bool:
    return bool(incident["fault"]["cleared"]) and all(breaker.get("needed", True) for breaker in incident["breakers"])


def _values(faults: list[Document], key: str) -> list[float]:
    return [incident["fault"][key] for incident in faults if key in incident["fault"]]


def _spread(values: list[float]) -> Document:
    figures = np.percentile(values, [0, 50, 95, 100]).round(1).tolist() if values else [None] * 4
    return {"count": len(values), **dict(zip(("min", "median", "p95", "max"), figures, strict=True))}


def _by_resistance(values_ohm: list[float]) -> dict[str, int]:
    return {
        (f"{low} to {high} ohm" if high < np.inf else f"{low} ohm or more"): sum(
            low <= ohm < high for ohm in values_ohm
        )
        for low, high in pairwise((*_RESISTANCE_BOUNDS_OHM, np.inf))
    }


def _over_limit(dips: list[Document]) -> dict[str, int]:
    """The count of each class that a bus has had more of, in one calendar year, than NRS 048 allows."""
    classes: dict[tuple[str, str, float], list[str]] = {}
    for dip in dips:
        classes.setdefault((dip["bus"], dip["time"][:4], dip["kv"]), []).append(dip["class"])
    return {
        f"{bus} in {year}, class {name} (limit {limit})": count
        for (bus, year, kv), found in sorted(classes.items())
        for name, (count, limit) in over_yearly_limit(kv, found).items()
    }


def _by_model(operations: list[Document], installed: Mapping[str, int]) -> list[Document]:
    judged = [operation for operation in operations if operation["verdict"] in ("correct", *ACCUSATIONS)]
    counts = Counter(operation.get("model", _UNKNOWN_MODEL) for operation in judged)
    suspects = Counter(o.get("model", _UNKNOWN_MODEL) for o in judged if o["verdict"] in ACCUSATIONS)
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
