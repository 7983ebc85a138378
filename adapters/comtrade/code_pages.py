"""The encoding of a .cfg, which the file does not state."""

import re

from adapters.comtrade.limits import RecordError
from adapters.text import encoding_of

_CYRILLIC = "[\u0401\u0410-\u044f\u0451\u0404\u0406\u0407\u0454\u0456\u0457]"
_ACCENTED = "[\u00c0-\u00d6\u00d8-\u00f6\u00f8-\u00ff]"
_SIGNS = "[\u00a0\u00b0\u00b5\u00ba\u00aa\u2116\u2013\u00ab\u00bb]"
# Characters of everyday use in a substation. Cyrillic read as GBK gives valid characters too, but hardly ever these.
_SUBSTATION_HANZI = set("电压流线路母相开关保护跳闸变主高低中侧零序动作位置通道站录波器号段合重启量故障断")
_LINES_JUDGED = 40


def decoded(data: bytes, encoding: str | None = None) -> tuple[str, str]:
    """The text, and the name of its encoding."""
    marked = encoding_of(data[:4])
    if marked != "utf-8-sig":
        return data.decode(marked, "replace"), marked
    if data.isascii():
        return data.decode(), "ascii"
    try:
        return data.decode(marked), "utf-8"
    except UnicodeDecodeError:
        pass
    if encoding:
        try:
            return data.decode(encoding, "replace"), encoding
        except (LookupError, UnicodeError):
            raise RecordError(f"there is no encoding {encoding!r}") from None
    # Some hundreds of letters tell as well as all of them.
    sample = b"\n".join([line for line in data.splitlines() if not line.isascii()][:_LINES_JUDGED])
    # Names are often cut to a count of bytes, through a character, so an error does not rule a code page out.
    best = max(("latin-1", "cp1251", "cp866", "gbk"), key=lambda name: _likeness(name, sample.decode(name, "replace")))
    return data.decode(best, "replace"), best


def _likeness(name: str, text: str) -> float:
    """About the number of bytes that make sense in this code page, less those that do not."""
    foreign = len(text) - len(text.encode("ascii", "ignore"))
    if name == "gbk":
        hanzi = re.findall("[\u4e00-\u9fff]", text)
        common = len(re.findall(b"[\xb0-\xd7][\xa1-\xfe]", "".join(hanzi).encode("gb2312", "ignore")))
        everyday = sum(character in _SUBSTATION_HANZI for character in hanzi)
        return 3 * everyday + 1.2 * common - (len(hanzi) - common) - 2 * text.count("\ufffd")
    signs = len(re.findall(_SIGNS, text))
    if name == "latin-1":
        # An accented letter stands among plain ones.
        words = re.findall(f"(?:[A-Za-z]|{_ACCENTED})+", text)
        sound = sum(sum(not c.isascii() for c in word) for word in words if _mostly_plain(word))
        return 2 * (sound + signs) - foreign
    words = re.findall(f"([A-Za-z]{{0,3}})({_CYRILLIC}+)([A-Za-z]{{0,3}})", text)
    sound = sum(len(word) for before, word, after in words if len(before + after) < 3 and _well_cased(word))
    return 2 * sound + signs - foreign


def _mostly_plain(word: str) -> bool:
    return len(word) > 2 and 2 * sum(character.isascii() for character in word) >= len(word)


def _well_cased(word: str) -> bool:
    return word[1:].islower() or word[:-1].isupper() or len(word) == 1
