"""The replay command."""

import json
import logging
import sys
from pathlib import Path
from typing import Annotated

import typer

from service.commands.options import Json, Prefix, SitePath, settings_from

app = typer.Typer()


@app.command()
def replay(
    site: SitePath,
    capture: Annotated[Path, typer.Argument(help="JSON Lines, plain or gzipped; - for standard input.")],
    as_json: Json = False,
    prefix: Prefix = None,
) -> None:
    """Run a capture through the engine, and report what it finds."""
    from rich.console import Console
    from rich.progress import Progress

    from adapters.site_file.reader import read_site
    from service.readable import print_report
    from service.replay import replay

    # The report lists the rejections.
    logging.disable(logging.WARNING)
    model, settings = read_site(site), settings_from(prefix=prefix)
    piped = str(capture) == "-"
    with (
        sys.stdin.buffer if piped else capture.open("rb") as file,
        Progress(console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as bar,
    ):
        task = bar.add_task("Replaying", total=capture.stat().st_size if not piped and file.seekable() else None)
        report = replay(
            model, file, str(capture), settings, lambda: bar.update(task, completed=file.seekable() and file.tell())
        )
    if not as_json:
        return print_report(Console(highlight=False), report)
    typer.echo(json.dumps(report, allow_nan=False))
    if rejected := sum(entry["count"] for entry in report["dropped"]["recent"]):
        typer.echo(f"warning: {rejected} items were rejected; the report lists them under 'dropped'", err=True)
    return None
