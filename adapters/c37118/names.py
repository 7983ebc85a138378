"""Recognises a station's three-phase sets of channels."""

import re
from collections import defaultdict

from adapters.c37118.configuration import Station

_LETTERINGS = (("A", "B", "C"), ("R", "Y", "B"), ("R", "S", "T"), ("L1", "L2", "L3"))
# The letter must follow V, U, I or PHASE. In "BUS A V1" it names a bus, and V1 and V2 are sequences.
_VOLTAGE, _CURRENT = (
    re.compile(rf"(?<![A-Z])(?:{quantity}|PHASE|PHS|PH)[ _.-]?(L[123]|[ABCRYST])") for quantity in ("V|U", "I")
)


def phase_sets(station: Station, currents: bool) -> list[tuple[int, ...]]:
    """The positions of phases a, b and c in each set: channels whose names differ only in the phase."""
    channels = {n: channel for n, channel in enumerate(station.phasors) if channel.is_current == currents}
    declared = [[n for n, channel in channels.items() if channel.component == phase] for phase in "abc"]
    if all(len(positions) == 1 for positions in declared):
        return [tuple(positions[0] for positions in declared)]
    families: dict[tuple[str, str], dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for position, channel in channels.items():
        name = channel.name.upper()
        for match in (_CURRENT if currents else _VOLTAGE).finditer(name):
            families[name[: match.start(1)], name[match.end(1) :]][match[1]].append(position)
    return [
        positions
        for family in families.values()
        for letters in _LETTERINGS
        for positions in zip(*(family[letter] for letter in letters), strict=False)
    ]
