"""The replay command."""

import gc
import json
import logging
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, BinaryIO

import typer

from service.commands.options import Json, Prefix, SitePath, check_html_target, settings_from

if TYPE_CHECKING:
    from adapters.exports.reader import ExportReader
    from config.site import Site

app = typer.Typer()

_FILES = "Captures (JSON Lines, plain or gzipped; - for standard input), or CSV and xlsx exports."


@app.command()
def replay(
    site: SitePath,
    capture: Annotated[list[Path], typer.Argument(metavar="FILE...", help=_FILES)],
    as_json: Json = False,
    prefix: Prefix = None,
    mapping: Annotated[Path | None, typer.Option("--map", metavar="FILE", help="The exports' column mapping.")] = None,
    html: Annotated[Path | None, typer.Option(metavar="FILE", help="Also write the incidents as a web page.")] = None,
) -> None:
    """Run captures and exports through the engine, merged in time, and report what it finds."""
    # Modules last until the end, so the collector need never look at them.
    gc.disable()
    from adapters.capture import CaptureReader
    from adapters.site_file.reader import read_site
    from service.replay import Source, replay_sources

    gc.freeze()
    gc.enable()
    # The report lists the rejections.
    logging.disable(logging.WARNING)
    model, settings = read_site(site), settings_from(prefix=prefix)
    if html:
        check_html_target(html, [site, *capture, *filter(None, [mapping])])
    exports = [path for path in capture if _is_export(path, mapped=bool(mapping))]
    if mapping and not exports:
        raise typer.BadParameter("it is for CSV and xlsx files, and none is given", param_hint="--map")
    reader = _export_reader(model, exports, mapping, settings.prefix) if exports else None
    with ExitStack() as stack:
        captures = [path for path in capture if path not in exports]
        files = [sys.stdin.buffer if str(path) == "-" else stack.enter_context(path.open("rb")) for path in captures]
        sources: list[Source] = [CaptureReader(file, str(path)) for file, path in zip(files, captures, strict=True)]
        sources += [reader] if reader else []
        progress = stack.enter_context(_progress([] if reader else files))
        if html:
            from service.incident_report.page import Collected, report_html

            report = replay_sources(model, sources, settings, progress, collected := Collected())
            html.write_text(report_html(model, collected.revisions), "utf-8")
        else:
            report = replay_sources(model, sources, settings, progress)
    for warning in reader.warnings if reader else ():
        typer.echo(f"warning: {warning}", err=True)
    if not as_json:
        from rich.console import Console

        from service.readable import print_report

        return print_report(Console(highlight=False), report)
    typer.echo(json.dumps(report, allow_nan=False))
    if rejected := sum(entry["count"] for entry in report["dropped"]["recent"]):
        typer.echo(f"warning: {rejected} items were rejected; the report lists them under 'dropped'", err=True)
    return None


def _is_export(path: Path, mapped: bool) -> bool:
    from adapters.tables.table import is_table

    return is_table(path.name) or (mapped and str(path) != "-" and not any("json" in end for end in path.suffixes))


def _export_reader(site: "Site", paths: list[Path], mapping: Path | None, prefix: str) -> "ExportReader":
    from adapters.exports.mapping import read_mapping
    from adapters.exports.reader import ExportReader

    return ExportReader(site, paths, read_mapping(mapping, site) if mapping else (), prefix)


@contextmanager
def _progress(files: list[BinaryIO]) -> Iterator[Callable[[], None]]:
    if not sys.stderr.isatty():
        yield lambda: None
        return
    from rich.console import Console
    from rich.progress import Progress

    sized = files if all(file.seekable() for file in files) else []
    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Replaying", total=sum(os.fstat(file.fileno()).st_size for file in sized) or None)
        yield lambda: bar.update(task, completed=sum(file.tell() for file in sized))
