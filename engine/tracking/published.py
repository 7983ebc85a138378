"""An incident as it was last published."""

from dataclasses import dataclass, field
from typing import Any

from engine.tracking.revision import Revision


@dataclass(eq=False)
class Published:
    id: str
    start_us: int
    end_us: int
    nodes: set[str] = field(default_factory=set)
    relays: set[str] = field(default_factory=set)
    alarms: set[tuple[str, str]] = field(default_factory=set)
    lone_fpis: set[str] = field(default_factory=set)
    # The findings, and the ring-main hint, which goes on changing after them.
    body: dict[str, Any] = field(default_factory=dict)
    hint: dict[str, Any] = field(default_factory=dict)
    sent: dict[str, Any] = field(default_factory=dict)
    revision: int = 0
    # It was final under other settings than the present ones.
    sealed: bool = False

    def revised(self) -> Revision | None:
        """None if nothing has changed."""
        document = self.body | self.hint
        if ring := self.hint.get("ring"):
            document["summary"] = ring["summary"] if ring["no_trip"] else f"{document['summary']} {ring['summary']}"
        if document == self.sent:
            return None
        before, now = ({breaker["breaker"] for breaker in d.get("breakers", ())} for d in (self.sent, document))
        self.sent, self.revision = document, self.revision + 1
        document = {"id": self.id, "revision": self.revision, **document}
        return Revision(document, self.start_us, newly_tripped=frozenset(now - before))
