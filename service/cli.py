"""The command line. Each command imports what it needs when it runs, so that --help is quick."""

import json
import logging
import os
import sys
import time
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from config.settings import Settings

app = typer.Typer(
    help="Streaming protection monitoring for power grids.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)

SitePath = Annotated[Path, typer.Argument(metavar="SITE", help="The site file.")]
Broker = Annotated[str | None, typer.Option(metavar="URL", help="mqtt://HOST:PORT, or mqtts:// for TLS.")]
Listen = Annotated[str | None, typer.Option(metavar="HOST:PORT", help="Where to serve HTTP (127.0.0.1:8080).")]
Data = Annotated[Path | None, typer.Option(metavar="DIR", help="The store's folder (./tripwatch-data).")]
Prefix = Annotated[str | None, typer.Option(help="The input topics' prefix (grid).")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON for programs.")]


class SchemaName(StrEnum):
    site = "site"
    phasors = "phasors"
    events = "events"
    measurements = "measurements"


class FailOn(StrEnum):
    note = "note"
    warning = "warning"
    error = "error"
    never = "never"


def _settings(**flags: Any) -> "Settings":
    from config.settings import load_settings, unknown_variables

    for warning in unknown_variables(os.environ):
        typer.echo(f"warning: {warning}", err=True)
    return load_settings(os.environ, **flags)


def _log_to_stderr() -> None:
    logging.Formatter.converter = time.gmtime
    logging.basicConfig(
        level=logging.INFO, format="%(asctime)sZ %(levelname)s %(message)s", datefmt="%Y-%m-%dT%H:%M:%S"
    )


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        typer.echo(version("tripwatch"))
        raise typer.Exit


@app.callback()
def options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
) -> None:
    pass


@app.command()
def run(site: SitePath, broker: Broker = None, listen: Listen = None, data: Data = None, prefix: Prefix = None) -> None:
    """Watch a site live. With no --broker, an embedded one starts on loopback."""
    import asyncio

    from adapters.site_file.reader import read_site
    from service.run import run

    _log_to_stderr()
    asyncio.run(run(read_site(site), _settings(broker=broker, listen=listen, data=data, prefix=prefix)))


@app.command()
def demo(
    listen: Listen = None,
    data: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep the store here, not in a temporary one.")
    ] = None,
    duration_s: Annotated[float | None, typer.Option(min=0, help="Stop after this long.")] = None,
) -> None:
    """Run the service against a small simulated grid."""
    from service.demo.run import run_demo

    _log_to_stderr()
    run_demo(_settings(listen=listen), data, duration_s)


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
    model, settings = read_site(site), _settings(prefix=prefix)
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


@app.command()
def record(
    capture: Annotated[Path, typer.Argument(help="The new file; gzipped if it ends in .gz.")],
    broker: Broker = None,
    prefix: Prefix = None,
    duration_s: Annotated[float | None, typer.Option(min=0, help="Stop after this long.")] = None,
    count: Annotated[int | None, typer.Option(min=1, help="Stop after this many messages.")] = None,
) -> None:
    """Write a broker's traffic to a capture, until Ctrl-C."""
    import asyncio

    from service.record import record

    _log_to_stderr()
    settings = _settings(broker=broker, prefix=prefix)
    if settings.broker is None:
        settings = settings.model_copy(update={"broker": f"mqtt://127.0.0.1:{settings.embedded_broker_port}"})
    written, dropped = asyncio.run(record(settings, capture, duration_s, count))
    typer.echo(f"Wrote {written} messages to {capture}." + (f" {dropped} more came too fast." if dropped else ""))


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
        figures = fleet_report.stored_figures(StoreReader(_settings(data=data).data), *period)
    if as_json or as_csv:
        typer.echo(json.dumps(figures) if as_json else fleet_report.as_csv(figures), nl=as_json)
    else:
        fleet_report.print_figures(Console(highlight=False), figures)


@app.command()
def check(site: SitePath) -> None:
    """Name every mistake in a site file, and what cannot be watched for lack of data."""
    from adapters.site_file.reader import read_site
    from config.site import KIND_OF_TABLE
    from engine.checks import CHECKS
    from engine.protection.elements import unjudgeable

    model = read_site(site)
    counts = [
        f"{len(rows)} {table if len(rows) > 1 else kind}"
        for table, kind in KIND_OF_TABLE.items()
        if (rows := getattr(model, table))
    ]
    typer.echo(f"{site} is sound: {', '.join(counts) or 'it holds no plant'}.")
    for kind in CHECKS:
        for blind_spot in kind(model).blind_spots():
            typer.echo(f"note: {kind.alarm.code}: {blind_spot}")
    for gap in unjudgeable(model):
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
def schema(name: Annotated[SchemaName, typer.Argument(help="The site file, or a payload.")] = SchemaName.site) -> None:
    """Print a JSON Schema."""
    from adapters.payloads.schema import payload_schema
    from adapters.site_file.reader import site_schema

    document = site_schema() if name == SchemaName.site else payload_schema(name)
    typer.echo(json.dumps({"$schema": "https://json-schema.org/draft/2020-12/schema", **document}, indent=2))


def main() -> None:
    from config.errors import UserError

    try:
        app()
    except UserError as error:
        sys.exit(str(error))
    except OSError as error:
        sys.exit(f"{error.filename}: {error.strerror}" if error.filename else str(error))
