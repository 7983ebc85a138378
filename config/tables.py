"""How to read a CSV file or an xlsx sheet, where the file itself does not say."""

import io
from typing import Literal

from pydantic import Field, field_validator

from config.base import Model


class TableFormat(Model):
    sheet: str | None = Field(None, description="Absent: the one with the table's name, or the only one that fits")
    encoding: str | None = Field(None, description="Such as cp1252. Absent: UTF-8, or what the file is marked as")
    delimiter: Literal[",", ";", "tab", "|"] | None = None
    decimal: Literal["point", "comma"] | None = Field(None, description="Absent: as the table's other numbers show")
    header_row: int | None = Field(None, ge=1, le=1000, description="Absent: the row with the most known names")

    @field_validator("encoding")
    @classmethod
    def _known(cls, encoding: str | None) -> str | None:
        try:
            io.TextIOWrapper(io.BytesIO(), encoding or "utf-8")
        except LookupError:
            raise ValueError("should be an encoding such as cp1252, cp1251 or gbk") from None
        return encoding


class TableFile(TableFormat):
    """Rows of a table that are kept in a file of their own."""

    file: str = Field(description="CSV or xlsx, relative to the file that names it")
    columns: dict[str, str] = Field({}, description="The field for each header that is not a field's name")
    ignore: tuple[str, ...] = Field((), description="Headers to leave unread; * and ? are wildcards")
