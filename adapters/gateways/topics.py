"""MQTT topic filters."""

from collections.abc import Iterable
from itertools import zip_longest


def overlap(first: str, second: str) -> bool:
    """Whether some topic matches both. A topic is a filter too, so this also says whether one matches."""
    for a, b in zip_longest(first.split("/"), second.split("/")):
        if "#" in (a, b):
            return True
        if a is None or b is None or (a != b and "+" not in (a, b)):
            return False
    return True


def disjoint(filters: Iterable[str]) -> list[str]:
    """Filters that cover these, and share no topic: a broker may deliver a message once for each that it matches."""
    kept: list[str] = []
    for new in filters:
        while other := next((old for old in kept if overlap(old, new)), None):
            kept.remove(other)
            new = _covering(other, new)
        kept.append(new)
    return kept


def _covering(first: str, second: str) -> str:
    levels: list[str] = []
    for a, b in zip_longest(first.split("/"), second.split("/")):
        if "#" in (a, b):
            return "/".join([*levels, "#"])
        levels.append(a if a == b else "+")
    return "/".join(levels)
