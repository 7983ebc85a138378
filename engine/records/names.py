"""Finds the three-phase sets among a record's channels, from their units, names and phase fields."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from engine.records.record import Analogue

# Cyrillic letters are typed for the Latin ones that they look like, often within one name.
_LOOK_ALIKES = str.maketrans("\u0410\u0412\u0421\u0415\u041e\u0422\u041d\u041a\u0420\u041c\u0425", "ABCEOTHKPMX")
_COLOUR = re.compile(r"(?:(?<![A-Z])|(?<=[IUV]))(?:RED|YELLOW|WHITE|BLUE)(?![A-Z])", re.IGNORECASE)
# Each is three phases in order. The Cyrillic ones are the alphabet's first letters, and yellow, green and red.
# Brazil's are blue, white and red, and France's are hours of the clock.
_ALPHABETS = ("ABC", "RST", "RYB", "RWB", "UVW", "A\u0411B", "\u0416\u0417K", "123", "ABV", "048")
_BEFORE_DIGIT = re.compile(r"(?:(?<![A-Z])(?:[IUV](?:L|ABC)?|L|N|PH|PHASE|FASE|CURRENT|VOLTAGE|[CVP]T)[ _]?|:)$")
# As words, alone or joined to a quantity, for they also stand within the names of places: Cardiff, Tangerang.
_COMPUTED = re.compile(
    r"(?<![A-Z])(?:[IUV][A-Z]{0,2}|CURRENT|VOLTAGE|[LP](?=DIF))?"
    r"(?:T?RMS|MAG(?:N|NITUDE)?|ANG(?:LE)?|DIF(?:F[A-Z]*|ER[A-Z]*)?|BIAS|RESTR(?:AIN[A-Z]*)?|HARM(?:ONICS?)?|MEM(?:ORY)?|THD)"
    r"L?[ABCRST]?(?![A-Z])|\bID\W?L?[123ABC]|\u0414\u0418\u0424|差流|差动|制动|直流"
)
_PAIRS = {"AB": 0, "BC": 1, "CA": 2, "12": 0, "23": 1, "31": 2, "RS": 0, "ST": 1, "TR": 2, "RY": 0, "YB": 1, "BR": 2}
# Schneider's U21 is V1 - V2.
_PAIRS |= {"21": 0, "32": 1, "13": 2}
_BETWEEN = re.compile(rf"(?<![A-Z])[UV][ _]?L?({'|'.join('-?L?'.join(pair) for pair in _PAIRS)})(?![A-Z])")
_RESIDUAL = re.compile(r"(?<![A-Z])(?:3[IUV][ _]?[0O]|[IUV][ _]?(?:[0ONGE]|RES|RSD|EN))(?![A-Z])|零序")
_NO_UNIT = re.compile(r"|p\.?u\.?|x? ?[IUV]n", re.IGNORECASE)
_REMOTE = re.compile(r"(?<![A-Z])REM(?:OT[EOA]?)?(?![A-Z])|对侧|同步|\u0423\u0414A\u041b")


@dataclass
class ChannelSet:
    unit: str
    label: str
    # The channels of phases a, b and c; or, between lines, of ab, bc and ca.
    rows: list[int | None]
    between_lines: bool = False
    residual: int | None = None

    @property
    def present(self) -> list[int]:
        return [row for row in self.rows if row is not None]

    @property
    def remote(self) -> bool:
        """A line differential relay records what its far end sends."""
        return bool(_REMOTE.search(folded(self.label)))


def folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).upper().translate(_LOOK_ALIKES)


def words(name: str) -> list[str]:
    """Runs of letters and digits, with Chinese apart from the rest."""
    return re.findall(r"[\u4e00-\u9fff]+|[^\W_\u4e00-\u9fff]+", folded(name))


def names(text: str, name: str) -> bool:
    """Whether the name stands in the text as whole words. A voltage's unit may run into it, as in 220kVL1."""
    within, sought = (" ".join(words(re.sub(r"(?i)(\dkV)", r"\1 ", part))) for part in (text, name))
    return bool(sought) and f" {sought} " in f" {within} "


def unit_of(channel: Analogue) -> str | None:
    if channel.unit in ("V", "A"):
        return channel.unit
    if not _NO_UNIT.fullmatch(channel.unit):
        return None
    name = folded(channel.name)
    # Simulators leave the unit out, and begin a signal's name with its quantity.
    letter = re.search(r"(?<![A-Z])([IUV])[ _]?L?[ABC123RSTY0N](?![A-Z])", name) or re.match(
        r"([IUV]|E(?=[ABC]$))", name
    )
    return ("A" if letter[1] == "I" else "V") if letter else None


def channel_sets(channels: Sequence[Analogue]) -> list[ChannelSet]:
    found: list[ChannelSet] = []
    for unit in ("A", "V"):
        free = {
            row: _COLOUR.sub(lambda colour: colour[0][0], folded(channel.name))
            for row, channel in enumerate(channels)
            if unit_of(channel) == unit and not _COMPUTED.search(folded(channel.name))
        }
        sets = list(_between_lines(channels, free)) if unit == "V" else []
        for alphabet in _ALPHABETS:
            sets += _by_name(channels, free, unit, alphabet, numbered=False)
            sets += _by_name(channels, free, unit, alphabet, numbered=True)
        sets += _by_phase_field(channels, free, unit)
        # Unearthed networks often have CTs on two phases only.
        for alphabet in ("A C", "R T", "1 3") if unit == "A" else ():
            sets += _by_name(channels, free, unit, alphabet, numbered=True)
        for own in sets:
            residuals = (row for row in free if is_residual(channels[row]))
            own.residual = next((row for row in residuals if len(sets) == 1 or row == max(own.present) + 1), None)
        found += sets
    return sorted(found, key=lambda own: own.present[0])


def is_residual(channel: Analogue) -> bool:
    return bool(_RESIDUAL.search(folded(channel.name)))


def _label(channel: Analogue, start: int, end: int) -> str:
    """The name without the part that says which phase and quantity it is."""
    name = unicodedata.normalize("NFKC", channel.name)
    if len(name) != len(folded(name)) or _COLOUR.search(name):
        return channel.circuit or _COLOUR.sub("", name).strip()
    before = re.sub(r"(?i)(?:(?<![a-z])(?:[IUV][ _]?L?|L|ph(?:ase)?[ _]?)|电[流压][IU]?)$", "", name[:start])
    after = re.sub(r"(?i)^(?:[NGE]\b|相(?:电[流压])?)|\(k?[VA]\)", "", name[end:])
    after = re.sub(rf"(?<=\w\w){re.escape(name[start:end])}$", "", after)
    before = re.sub(r"^[A-Z]?\d+ ?-$", "", before)
    return " ".join(filter(None, (before.strip(" _-.:/"), after.strip(" _-.:/"))))


def _by_name(
    channels: Sequence[Analogue], free: dict[int, str], unit: str, alphabet: str, numbered: bool
) -> Iterator[ChannelSet]:
    """Names that differ only in the phase's letter; or, if `numbered`, in a running number too, as F1-IA and F2-IB."""
    alike: dict[tuple[str, str], dict[str, list[tuple[int, int]]]] = defaultdict(lambda: defaultdict(list))
    for row, name in free.items():
        for at, letter in enumerate(name):
            if letter in alphabet.replace(" ", "") and (not letter.isdigit() or _is_phase_digit(name, at)):
                before, after = (
                    re.sub(r"\d+", "#", part) if numbered else part for part in (name[:at], name[at + 1 :])
                )
                alike[before, after][letter].append((row, at))
                # The phase may be named twice, as ATP names a branch by the nodes at its ends.
                if letter.isalpha() and after.endswith(letter):
                    alike[before, f"{after[:-1]}*"][letter].append((row, at))
    for by_letter in alike.values():
        lists = [[place for place in by_letter[letter] if place[0] in free] for letter in alphabet if letter != " "]
        for places in zip(*lists, strict=False):
            rows: list[int | None] = [row for row, _ in places]
            first, at = places[0]
            if all(row in free for row in rows) and (not numbered or 0 < places[-1][0] - first <= 6):
                for row, _ in places:
                    del free[row]
                rows = rows if len(rows) == 3 else [rows[0], None, rows[1]]
                yield ChannelSet(unit, _label(channels[first], at, at + 1), rows)


def _is_phase_digit(name: str, at: int) -> bool:
    return bool(_BEFORE_DIGIT.search(name[:at])) and not name[at + 1 : at + 2].isdigit()


def _by_phase_field(channels: Sequence[Analogue], free: dict[int, str], unit: str) -> Iterator[ChannelSet]:
    for first in list(free):
        rows = [first, first + 1, first + 2]
        if all(row in free for row in rows):
            letters = "".join(folded(channels[row].phase).lstrip("LIV").rstrip("NG")[:2] for row in rows)
            if letters in _ALPHABETS:
                for row in rows:
                    del free[row]
                yield ChannelSet(unit, channels[first].circuit or channels[first].name, [*rows])


def _between_lines(channels: Sequence[Analogue], free: dict[int, str]) -> Iterator[ChannelSet]:
    sets: dict[str, ChannelSet] = {}
    for row, name in list(free.items()):
        if found := _BETWEEN.search(name):
            del free[row]
            label = _label(channels[row], *found.span(1))
            own = sets.setdefault(label, ChannelSet("V", label, [None] * 3, between_lines=True))
            own.rows[_PAIRS[re.sub("[-L]", "", found[1])]] = row
    yield from (own for own in sets.values() if len(own.present) > 1)
