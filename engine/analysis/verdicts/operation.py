"""The verdict on one relay."""

from dataclasses import dataclass, field
from typing import Literal

Verdict = Literal["correct", "unnecessary_trip", "failure_to_trip", "slow_trip", "beyond_capability", "undetermined"]
ACCUSATIONS = ("unnecessary_trip", "failure_to_trip", "slow_trip")


@dataclass
class Operation:
    relay: str
    verdict: Verdict
    explanation: str
    # When it operated, or when it should have.
    at_s: float
    operated: bool
    element: str | None = None
    causes: list[str] = field(default_factory=list)
    # How far inside the element the measurement was, as a share; negative outside.
    margin: float | None = None
    expected_s: float | None = None
    missing: str | None = None

    def withheld(self, why: str) -> "Operation":
        """The same, but with no blame."""
        did = f"{self.element} of {self.relay} operated" if self.operated else f"No operation of {self.relay} is known"
        text = f"{did}, and this cannot be judged: {why}."
        return Operation(self.relay, "undetermined", text, self.at_s, self.operated, self.element, missing=why)


def milliseconds(seconds: float) -> str:
    return f"{seconds * 1000:.0f} ms" if seconds < 1 else f"{seconds:.2f} s"
