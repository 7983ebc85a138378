"""The command for the fleet's figures."""

import json
from pathlib import Path
from typing import Annotated

import typer

from service.commands.options import Data, Json, settings_from

app = typer.Typer()


@app.command()
def report(
    replays: Annotated[
        list[Path] | None, typer.Argument(help="Outputs of `replay --json`, instead of the store.")
    ] = None,
    data: Data = None,
    since: Annotated[str | None, typer.Option(metavar="DATE", help="The period's first day, or a time.")] = None,
    until: Annotated[str | None, typer.Option(metavar="DATE", help="Its last day, or a time.")] = None,
    as_json: Json = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV for spreadsheets.")] = False,
) -> None:
    """Give the fleet's figures for a period: misoperations, indices, clearing times and fault resistances."""
    from rich.console import Console

    from adapters.store.reader import StoreReader
    from service import fleet_report

    if as_json and as_csv:
        raise typer.BadParameter("choose --json or --csv")
    period = fleet_report.period_us(since, until)
    if replays:
        figures = fleet_report.replayed_figures(replays, *period)
    else:
        figures = fleet_report.stored_figures(StoreReader(settings_from(data=data).data), *period)
    if as_json or as_csv:
        typer.echo(json.dumps(figures) if as_json else fleet_report.as_csv(figures), nl=as_json)
    else:
        fleet_report.print_figures(Console(highlight=False), figures)
