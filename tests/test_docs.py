"""The manual against the code: its links resolve, and it names all that a user can type or ask for."""

import re

import pytest
import typer.main

from config.settings import Settings
from config.site import Site
from service.cli import app
from tests.support.build import ROOT

PAGES = {path: path.read_text("utf-8") for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
MANUAL = "\n".join(PAGES.values())


def prose(text):
    return re.sub(r"(?ms)^ *```.*?^ *```", "", text)


def anchors(text):
    """As GitHub makes them from the headings."""
    return {re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in re.findall(r"(?m)^#+ (.+)", text)}


def links(page):
    for target in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose(PAGES[page])):
        name, _, anchor = target.partition("#")
        yield (page.parent / name).resolve() if name else page, anchor


def commands(command, path="tripwatch"):
    yield path, command
    for name, inner in getattr(command, "commands", {}).items():
        yield from commands(inner, name if path == "tripwatch" else f"{path} {name}")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_and_anchor_resolves(page):
    broken = [
        f"{path.name}#{anchor}"
        for path, anchor in links(page)
        if not path.exists() or (anchor and anchor not in anchors(prose(PAGES[path])))
    ]
    assert broken == []


def test_the_readme_lists_every_page():
    assert PAGES.keys() - {path for path, _ in links(ROOT / "README.md")} == {ROOT / "README.md"}


def test_every_command_and_flag_is_named():
    found = dict(commands(typer.main.get_command(app)))
    assert "user add" in found
    assert [name for name in found if not re.search(rf"`(tripwatch )?{name}\b", MANUAL)] == []
    options = [option for command in found.values() for option in command.params if option.opts[0].startswith("--")]
    spellings = ["|".join(option.opts + option.secondary_opts) for option in options]
    assert [flag for flag in spellings if not re.search(rf"({flag})(?![\w-])", MANUAL)] == []


def test_the_table_of_settings_is_the_settings():
    table = PAGES[ROOT / "docs/commands.md"].partition("## Settings")[2]
    listed = {name for cell in re.findall(r"(?m)^\|([^|]+)", table) for name in re.findall(r"`(\w+)`", cell)}
    assert listed == {name.upper() for name in Settings.model_fields}


def test_every_table_of_the_site_is_named():
    page = PAGES[ROOT / "docs/site.md"]
    assert [name for name in Site.model_fields if not re.search(rf"`{name}\b", page)] == []


def test_every_module_that_is_to_be_run_exists():
    modules = set(re.findall(r"python -m (tests[\w.]+)", MANUAL))
    assert modules
    assert [name for name in modules if not (ROOT / f"{name.replace('.', '/')}.py").is_file()] == []
