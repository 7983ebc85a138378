"""Text from the files that people save."""

import codecs
import gzip
import io
from typing import Any, BinaryIO, cast

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def encoding_of(head: bytes) -> str:
    """What a file's first bytes mark it as; unmarked text is UTF-8, since a code page could only be guessed."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if len(head) >= 4 and not any(head[1:4:2]) and all(head[0:4:2]):
        return "utf-16-le"
    if len(head) >= 4 and not any(head[0:4:2]) and all(head[1:4:2]):
        return "utf-16-be"
    return "utf-8-sig"


def text_stream(file: BinaryIO, code_page: str | None, errors: str) -> io.TextIOWrapper:
    """The text of a plain or gzipped file. A mark in the file outranks the stated code page."""
    stream: Any = io.BufferedReader(cast(io.RawIOBase, file))
    if stream.peek(2)[:2] == b"\x1f\x8b":
        stream = gzip.GzipFile(fileobj=stream)
    head = stream.peek(4)[:4]
    unmarked = encoding_of(head) == "utf-8-sig" and not head.startswith(codecs.BOM_UTF8)
    return io.TextIOWrapper(stream, code_page if code_page and unmarked else encoding_of(head), errors)


def printable(text: str) -> str:
    """Text from devices and files must not steer the terminal."""
    return "".join(character if character.isprintable() else repr(character)[1:-1] for character in text)
