"""The one answer to "is it open at this time, and how do we know?"."""

from typing import Literal, NamedTuple

from engine.basics.events import EventLog
from engine.basics.inputs import Event


class Position(NamedTuple):
    # Between: it is moving, or its contacts disagree. Unknown: it has never reported.
    state: Literal["open", "closed", "between", "unknown"]
    # An unknown one is taken to stand as it normally does. One that is between may conduct, and so is not open.
    is_open: bool
    report: Event | None = None


class Switch(NamedTuple):
    """A breaker or a disconnector; or, with no `device`, a link that is normally out."""

    device: str | None
    normally_open: bool
    # Whether the control centre can operate it.
    remote: bool

    def position(self, log: EventLog, time_us: int | None = None) -> Position:
        """With no time, the latest."""
        report = log.state(self.device, "Pos", time_us) if self.device else None
        if report is None:
            return Position("unknown", self.normally_open)
        if report.value == "open":
            return Position("open", True, report)
        return Position("closed" if report.value == "closed" else "between", False, report)

    def ever_open(self, log: EventLog) -> bool:
        return self.normally_open or any(report.value == "open" for report in log.history(self.device or "", "Pos"))


SOLID = Position("closed", False)
