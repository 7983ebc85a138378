"""Tables, saved in the ways that people save them."""

import csv
import io
import re

import openpyxl

_PAIRS = {"k0": ("magnitude", "degrees")}


def flattened(row, prefix=""):
    """A row of a site as table rows, with one more for each row of an inner table."""
    own, inner = {}, []
    for key, value in row.items():
        name = prefix + key
        if isinstance(value, dict):
            first, *others = flattened(value, f"{name}.")
            own |= first
            inner += others
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            inner += [line for item in value for line in flattened(item, f"{name}.")]
        elif isinstance(value, list) and (key in _PAIRS or "ohm" in key):
            own |= {f"{name}.{part}": number for part, number in zip(_PAIRS.get(key, "rx"), value, strict=True)}
        else:
            own[name] = "; ".join(map(str, value)) or "[]" if isinstance(value, list) else value
    return [own | (inner[0] if inner else {}), *inner[1:]]


def grid_of(rows):
    lines = [line for row in rows for line in flattened(row)]
    header = list(dict.fromkeys(key for line in lines for key in line))
    return [header, *([line.get(key) for key in header] for line in lines)]


def save_xlsx(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, grid in sheets.items():
        sheet = book.create_sheet(name)
        for row in grid:
            sheet.append(row)
    book.save(path)
    return book


def save_somehow(stem, grid, random):
    """Returns the file's name, and its decimal mark."""
    spell = random.choice([str, str.upper, str.title, lambda name: " " + re.sub("[_.]", " ", name)])
    order = random.sample(range(len(grid[0])), len(grid[0]))
    header, *body = ([row[column] for column in order] for row in grid)
    rows = [*random.choice([[], [["Süd; exported, by us"], []]]), [spell(name) for name in header]]
    for row in body:
        rows += [row, *random.choice([[], [], [[]], [[None] * len(row)]])]
    if random.random() < 0.25:
        save_xlsx(stem.with_suffix(".xlsx"), Cover=[["Plant"]], Data=rows)
        return f"{stem.name}.xlsx", "point"
    text, comma = io.StringIO(), random.random() < 0.5
    quoting, ending = random.choice([csv.QUOTE_ALL, csv.QUOTE_MINIMAL]), random.choice(["\n", "\r\n", "\r"])
    csv.writer(text, delimiter=random.choice(",;\t|"), quoting=quoting, lineterminator=ending).writerows(
        [repr(cell).replace(".", ",") if comma and isinstance(cell, float) else cell for cell in row] for row in rows
    )
    encoding = random.choice(["utf-8", "utf-8-sig", "utf-16", "utf-32"])
    stem.with_suffix(".csv").write_bytes(text.getvalue().encode(encoding))
    return f"{stem.name}.csv", "comma" if comma else "point"
