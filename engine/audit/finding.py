"""What the audit's checks give."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from config.protection import Relay

Severity = Literal["note", "warning", "error"]
SEVERITIES: tuple[Severity, ...] = ("note", "warning", "error")


@dataclass(frozen=True)
class Finding:
    severity: Severity
    # The relay, FPI, transformer or line that is at fault.
    asset: str
    element: str | None
    value: float
    limit: float
    unit: str
    message: str
    # New values by field, as the site file would have them. Dots lead into a nested table.
    settings: Mapping[str, Any] = field(default_factory=dict)
    # What to do where no setting of this element cures it.
    advice: str = ""

    @property
    def suggestion(self) -> str:
        changes = " and ".join(f"{name} to {_as_yaml(value)}" for name, value in self.settings.items())
        return " ".join(part for part in (changes and f"Set {changes}.", self.advice) if part)


@dataclass(frozen=True)
class Skipped:
    """Something that a check could not look at, and what it lacked."""

    asset: str
    needs: str


def rounded(value: float, digits: int = 4) -> float:
    return float(f"{value:.{digits}g}")


def as_set_ohm(relay: Relay, primary_ohm: float) -> float:
    secondary = relay.settings_in == "secondary"
    return rounded(primary_ohm * (relay.ct_ratio or 1) / (relay.vt_ratio or 1) if secondary else primary_ohm)


def as_set_a(relay: Relay, primary_a: float) -> float:
    return rounded(primary_a / (relay.ct_ratio or 1) if relay.settings_in == "secondary" else primary_a, 3)


def _as_yaml(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_as_yaml, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:g}" if isinstance(value, float) else str(value)
