"""Rewrites the table of alarm codes in the manual: python -m tests.engine.plant.alarm_table"""

import re
from pathlib import Path

from engine.catalogue import ALARM_TYPES

PAGE = Path(__file__).parents[3] / "docs/alarms.md"
_HEAD = "| Code | Asset | Meaning | Needs | Defaults | What to do |\n|---|---|---|---|---|---|\n"


def _default(name, field):
    value = field.get_default(call_default_factory=True)
    shown = "" if value is None else f" {str(value).lower()}" if isinstance(value, bool) else f" {value}"
    note = field.description and f" ({field.description[0].lower()}{field.description[1:]})"
    if field.description and field.description[:2].isupper():
        note = f" ({field.description})"
    return f"`{name}`{shown}{note or ''}"


def _row(kind):
    fields = dict(kind.settings.model_fields)
    defaults = [fields.pop("priority").default, *(["latched"] if kind.latched else [])]
    del fields["suppressed"]
    defaults += [_default(n, field) for n, field in fields.items() if not n.endswith("_delay_s") or field.default]
    cells = f"`{kind.code}`", ", ".join(kind.kinds), kind.meaning, kind.needs, ", ".join(defaults), kind.action
    return f"| {' | '.join(cell.replace('|', '&#124;') for cell in cells)} |\n"


def rewritten(page):
    table = _HEAD + "".join(map(_row, ALARM_TYPES.values()))
    page, count = re.subn(r"^\| Code \|.*\n(\|.*\n)*", lambda _: table, page, flags=re.MULTILINE)
    assert count == 1, "the page should have one table that begins with | Code |"
    return page


if __name__ == "__main__":
    PAGE.write_text(rewritten(PAGE.read_text()))
