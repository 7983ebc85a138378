"""One value of one tag, whatever the format that it came in."""

from typing import Any, NamedTuple

from adapters.message import Message
from engine.basics.inputs import Rejection

MAX_TAGS_PER_MESSAGE = 20_000


class Reading(NamedTuple):
    tag: str
    value: Any
    # When the device says that it changed, and when the gateway read it. Either may be unknown.
    device_us: int | None = None
    poll_us: int | None = None
    flag: str | None = None
    # It tells how things stand, as a birth does, and not that something has happened.
    state: bool = False
    historical: bool = False


class Refusal(ValueError):
    """A whole message that cannot be used."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason


def too_many_tags() -> Refusal:
    return Refusal("oversized", f"more than the limit of {MAX_TAGS_PER_MESSAGE} tags in one message")


class Notes:
    """What is wrong with one message: the first case of each reason, and a count."""

    def __init__(self) -> None:
        self._details: dict[str, str] = {}
        self._counts: dict[str, int] = {}

    def __contains__(self, reason: str) -> bool:
        return reason in self._details

    def add(self, reason: str, detail: str) -> None:
        self._details.setdefault(reason, detail[:400])
        self._counts[reason] = self._counts.get(reason, 0) + 1

    def rejections(self, message: Message) -> list[Rejection]:
        excerpt = message.payload[:200].decode(errors="replace")
        return [
            Rejection(reason, message.topic[:200], detail, message.arrival_us, self._counts[reason], excerpt)
            for reason, detail in self._details.items()
        ]
