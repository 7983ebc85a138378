"""CSV files, plain or gzipped, a row at a time."""

import csv
import gzip
import re
import zlib
from collections.abc import Generator, Iterator
from itertools import chain
from pathlib import Path

from adapters.tables.cells import MAX_COLUMNS, Broken, Place, Quoted, Row, TableError, trimmed, without_empty_end
from adapters.text import text_stream

DELIMITERS = (",", ";", "\t", "|")
_MAX_ROW_CHARS = 1 << 20
_MAX_EMPTY_ROWS = 1 << 20
_UNDECODED = re.compile("[\udc80-\udcff]")
_EXCEL_HINT = re.compile(r'"?sep=.?"?[,;\s]*', re.IGNORECASE)


class QuotingError(TableError):
    """The file may only have been tried with the wrong delimiter."""


def delimited_rows(path: Path, encoding: str | None, delimiter: str) -> Generator[Row]:
    number = row_chars = width = filled = 0
    last_line, exhausted = "", False

    def refusal(message: str) -> TableError:
        return TableError(Place(str(path), row=number + 1), message)

    def lines() -> Iterator[str]:
        nonlocal row_chars, last_line, exhausted
        first = text.readline(_MAX_ROW_CHARS + 1)
        rest = iter(lambda: text.readline(_MAX_ROW_CHARS + 1), "")
        # Excel does not show its `sep=;` line, or count it as a row.
        for last_line in rest if _EXCEL_HINT.fullmatch(first) else chain([first], rest):
            row_chars += len(last_line)
            if row_chars > _MAX_ROW_CHARS:
                raise refusal(f"the row is longer than {_MAX_ROW_CHARS:,} characters")
            if "\0" in last_line:
                raise refusal("holds a zero byte, so it is not text; save it as CSV or xlsx")
            if not last_line.isascii() and (byte := _UNDECODED.search(last_line)):
                what = f"byte 0x{ord(byte[0]) & 0xFF:02x} is not {encoding or 'UTF-8'}"
                raise refusal(f"{what}; save the file as UTF-8, or name its code page, as in 'encoding: cp1252'")
            yield last_line
        exhausted = True

    with path.open("rb") as file:
        try:
            text = text_stream(file, encoding, "surrogateescape")
            for raw in csv.reader(lines(), delimiter=delimiter, skipinitialspace=True):
                if exhausted:
                    raise csv.Error("it runs to the end of the file")
                cells = without_empty_end(map(trimmed, raw))
                if len(cells) > MAX_COLUMNS:
                    raise refusal(f"has more than {MAX_COLUMNS:,} columns")
                if '="' in last_line:
                    cells = [Quoted(c[2:-1]) if c.startswith('="') and c.endswith('"') else c for c in cells]
                if cells and len(raw) < width and not last_line.endswith(("\n", "\r")):
                    cells.append(Broken("the file ends in the middle of this row"))
                number, row_chars, width = number + 1, 0, len(raw)
                if cells:
                    filled = number
                    yield number, cells
                elif number - filled > _MAX_EMPTY_ROWS:
                    raise refusal(f"follows more than {_MAX_EMPTY_ROWS:,} empty rows")
        except csv.Error as error:
            raise QuotingError(refusal("").place, f"a quotation mark seems never to be closed ({error})") from None
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise refusal(f"the gzip data is cut short or damaged: {error}") from None
        except UnicodeError as error:
            raise refusal(f"cannot be decoded ({error}); save it as UTF-8") from None
