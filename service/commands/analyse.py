"""The command for disturbance records."""

import json
from pathlib import Path
from typing import Annotated

import typer

from service.commands.options import Json, check_html_target

app = typer.Typer()


@app.command()
def analyse(
    records: Annotated[list[Path], typer.Argument(metavar="RECORD...", help="A .cfg, a .cff, a zip or a folder.")],
    site: Annotated[Path | None, typer.Option(metavar="FILE", help="The site file, which verdicts need.")] = None,
    as_json: Json = False,
    html: Annotated[Path | None, typer.Option(metavar="FILE", help="Also write a report with the waveforms.")] = None,
    encoding: Annotated[str | None, typer.Option(help="The code page of the .cfg, if the guess is wrong.")] = None,
) -> None:
    """Find and judge the faults in COMTRADE records."""
    from rich.console import Console

    from adapters.site_file.reader import read_site
    from adapters.text import printable
    from config.errors import UserError
    from service.readable import print_report
    from service.records.analysis import analyse
    from service.records.readable import print_records

    if html:
        check_html_target(html, [*records, *filter(None, [site])])
    analysis = analyse(records, read_site(site) if site else None, encoding)
    refusals = "\n".join(map(printable, analysis.refused))
    if not analysis.judged:
        raise UserError(refusals)
    report = analysis.report()
    if html:
        from service.records.page import analysis_html

        html.write_text(analysis_html(analysis), encoding="utf-8")
    if as_json:
        typer.echo(json.dumps(report, allow_nan=False))
        for record in report["records"]:
            for note in (note for note in record["notes"] if record["truncated"] and "truncated" in note):
                typer.echo(printable(f"warning: {record['name']}: {note}"), err=True)
    else:
        console = Console(highlight=False)
        print_records(console, report["records"])
        print_report(console, report | {"dropped": {"counts": {}}})
    if refusals:
        raise UserError(refusals)
