"""Commands on a site file."""

import json
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from service.commands.options import Json, SitePath

app = typer.Typer()


class SchemaName(StrEnum):
    site = "site"
    mapping = "mapping"
    phasors = "phasors"
    events = "events"
    measurements = "measurements"


class FailOn(StrEnum):
    note = "note"
    warning = "warning"
    error = "error"
    never = "never"


@app.command()
def check(site: SitePath) -> None:
    """Name every mistake in a site file, and what cannot be watched for lack of data."""
    from adapters.feeds import Feeds
    from adapters.site_file.reader import read_site
    from config.site import KIND_OF_TABLE
    from engine.elements.coverage import unjudgeable
    from engine.plant.checks import CHECKS
    from engine.reports.phrases import say

    model = read_site(site)
    # Some mistakes in gateways show only when their topics are put together.
    Feeds(model)
    counts = [
        f"{len(rows)} {table if len(rows) > 1 else kind}"
        for table, kind in KIND_OF_TABLE.items()
        if (rows := getattr(model, table))
    ]
    typer.echo(f"{site} is sound: {', '.join(counts) or 'it holds no plant'}.")
    for kind in CHECKS:
        for blind_spot in kind(model).blind_spots():
            typer.echo(f"note: {kind.alarm.code}: {blind_spot}")
    for gap in map(say, unjudgeable(model)):
        typer.echo(f"note: {gap}")


@app.command()
def audit(
    site: SitePath,
    as_json: Json = False,
    fail_on: Annotated[FailOn, typer.Option(help="The least severity that fails.")] = FailOn.warning,
    accept: Annotated[
        list[str] | None, typer.Option(metavar="CODE[:ID]", help="Findings that are listed, and do not fail.")
    ] = None,
    fault_resistance_ohm: Annotated[
        float, typer.Option(min=0, max=1000, help="What every line's protection must see; never less than an arc.")
    ] = 0,
    coverage: Annotated[bool, typer.Option("--coverage", help="Add the tables of coverage to the text.")] = False,
) -> None:
    """Find settings that would misoperate. Exits with 1 for findings, and with 2 if it cannot read the site."""
    from rich.console import Console

    from adapters.site_file.reader import read_site
    from config.errors import UserError
    from service.audit_report import audit_document, print_audit

    try:
        document = audit_document(read_site(site), fail_on, accept or [], fault_resistance_ohm)
    except (UserError, OSError) as error:
        typer.echo(f"{site}: {error.strerror}" if isinstance(error, OSError) else str(error), err=True)
        raise typer.Exit(2) from None
    if as_json:
        typer.echo(json.dumps(document, allow_nan=False))
    else:
        print_audit(Console(highlight=False), document, coverage)
    raise typer.Exit(0 if document["passed"] else 1)


@app.command()
def init(site: Annotated[Path, typer.Argument(metavar="SITE", help="The new file.")] = Path("site.yaml")) -> None:
    """Write a commented starter site."""
    from importlib.resources import files

    with site.open("xb") as file:
        file.write((files("config") / "examples" / "starter.yaml").read_bytes())
    typer.echo(f"Wrote {site}. Edit it, then run: tripwatch check {site}")


@app.command()
def schema(
    name: Annotated[
        SchemaName, typer.Argument(help="The site file, a column mapping, or a payload.")
    ] = SchemaName.site,
) -> None:
    """Print a JSON Schema."""
    from adapters.exports.mapping import mapping_schema
    from adapters.payloads.schema import payload_schema
    from adapters.site_file.reader import site_schema

    files = {SchemaName.site: site_schema, SchemaName.mapping: mapping_schema}
    document = files[name]() if name in files else payload_schema(name)
    typer.echo(json.dumps({"$schema": "https://json-schema.org/draft/2020-12/schema", **document}, indent=2))
