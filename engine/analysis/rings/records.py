"""Each FPI's past, so that one that is often wrong counts for less and gets a visit."""

from collections.abc import Container, Iterable, Mapping
from typing import Any, NamedTuple

from config.indicators import Fpi
from engine.analysis.rings.hint import Hint
from engine.basics.clock import MINUTE_US
from engine.basics.facts import Fact

_KEPT = 40
# The site file's rate weighs as much as this many faults.
_PRIOR_FAULTS = 10
# At this rate an FPI's reading is all but worthless. A higher one would turn it into evidence for the opposite.
_WORST_RATE = 0.49
# A sound FPI that misses 5% of the time reaches this once in a hundred runs of ten.
_TOO_MANY, _OF_THE_LAST = 3, 10
_WHEN_DUE = ("missed", "lit_rightly")
_WHEN_NOT_DUE = ("lit_wrongly", "stale", "dark_rightly")


class Entry(NamedTuple):
    time_us: int
    verdict: str


class FpiRecords:
    def __init__(self) -> None:
        self._entries: dict[str, dict[str, Entry]] = {}

    def learn(self, incident_id: str, hint: Hint) -> set[str]:
        """Replaces what this incident taught before. Returns the FPIs whose records changed."""
        taught = {i.fpi: Entry(hint.time_us, i.verdict) for i in hint.indications if i.verdict}
        known = {fpi: entries[incident_id] for fpi, entries in self._entries.items() if incident_id in entries}
        for fpi in known.keys() - taught.keys():
            del self._entries[fpi][incident_id]
        for fpi, entry in taught.items():
            entries = self._entries.get(fpi, {}) | {incident_id: entry}
            self._entries[fpi] = dict(sorted(entries.items(), key=lambda item: item[1])[-_KEPT:])
        return {fpi for fpi in known.keys() | taught.keys() if known.get(fpi) != taught.get(fpi)}

    def forget(self, fpi_id: str) -> None:
        """For an FPI that has been mended or replaced."""
        if fpi_id in self._entries:
            self._entries[fpi_id] = {}

    def rates(self, fpi: Fpi, time_us: int) -> tuple[float, float]:
        """Its miss and false-pickup rates in a fault at this time, which must not count as evidence for itself."""
        past = [e.verdict for e in self._entries.get(fpi.id, {}).values() if e.time_us < time_us - MINUTE_US]
        return _rate(fpi.miss_rate, past, _WHEN_DUE), _rate(fpi.false_rate, past, _WHEN_NOT_DUE)

    def needing_maintenance(self, fpis: Container[str] | None = None) -> dict[str, Fact]:
        found: dict[str, list[Fact]] = {}
        for fpi, entries in ((fpi, own) for fpi, own in self._entries.items() if fpis is None or fpi in fpis):
            for kinds in (_WHEN_DUE, _WHEN_NOT_DUE):
                recent = [entry.verdict for entry in entries.values() if entry.verdict in kinds][-_OF_THE_LAST:]
                if (wrong := len(recent) - recent.count(kinds[-1])) >= _TOO_MANY:
                    complaint = Fact(
                        "often_misses" if kinds is _WHEN_DUE else "often_false", fpi=fpi, wrong=wrong, of=len(recent)
                    )
                    found.setdefault(fpi, []).append(complaint)
        return {fpi: Fact("sentences", each=each) for fpi, each in found.items()}

    def saved(self, fpis: Iterable[str] | None = None) -> dict[str, Any]:
        known = self._entries if fpis is None else filter(self._entries.__contains__, fpis)
        return {fpi: {name: list(entry) for name, entry in self._entries[fpi].items()} for fpi in known}

    def restore(self, saved: Mapping[str, Any]) -> None:
        for fpi, entries in saved.items():
            in_order = sorted(entries.items(), key=lambda item: item[1][0])
            self._entries[fpi] = {name: Entry(*entry) for name, entry in in_order}


def _rate(usual: float, past: list[str], kinds: tuple[str, ...]) -> float:
    """The last of `kinds` is the right answer. The mean of a beta distribution, with the setting as its prior."""
    chances = [verdict for verdict in past if verdict in kinds]
    wrong = len(chances) - chances.count(kinds[-1])
    return min(_WORST_RATE, (usual * _PRIOR_FAULTS + wrong) / (_PRIOR_FAULTS + len(chances)))
