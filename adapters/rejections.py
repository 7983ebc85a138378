"""Counts what was dropped, and keeps a bounded list of what was rejected."""

import logging
from collections import Counter
from dataclasses import replace

from engine.basics.clock import MINUTE_US, NEVER_US
from engine.basics.inputs import Rejection

log = logging.getLogger(__name__)

REASONS = (
    *("malformed", "non_finite", "oversized", "unknown_device", "unknown_topic", "implausible_time"),
    *("flagged_test", "flagged_invalid", "repeated", "late", "queue_full", "overrun", "chatter"),
    *("no_configuration", "unmapped"),
)
_KEPT = 200
_LOGGED_PER_MINUTE = 3


class Rejections:
    """One entry for each reason and source, so that a flood from one device hides no other."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter(dict.fromkeys(REASONS, 0))
        self._recent: dict[tuple[str, str], Rejection] = {}
        self._logged: Counter[str] = Counter()
        self._minute_us = NEVER_US

    def add(self, rejections: list[Rejection], dropped: Counter[str]) -> None:
        self.counts.update(dropped)
        for rejection in rejections:
            self.counts[rejection.reason] += rejection.count
            key = (rejection.reason, rejection.source)
            before = self._recent.pop(key, None)
            self._recent[key] = replace(rejection, count=rejection.count + (before.count if before else 0))
            if len(self._recent) > _KEPT:
                del self._recent[next(iter(self._recent))]
            self._log(rejection)

    def recent(self) -> list[Rejection]:
        """Newest first; each holds the latest case and the count of all."""
        return list(reversed(self._recent.values()))

    def _log(self, rejection: Rejection) -> None:
        if abs(rejection.arrival_us - self._minute_us) >= MINUTE_US:
            self._minute_us = rejection.arrival_us
            self._logged.clear()
        self._logged[rejection.reason] += 1
        if self._logged[rejection.reason] <= _LOGGED_PER_MINUTE:
            more = " (no more of these are logged this minute)" * (self._logged[rejection.reason] == _LOGGED_PER_MINUTE)
            log.warning("rejected as %s: %r: %r%s", rejection.reason, rejection.source, rejection.detail, more)
