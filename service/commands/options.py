"""What the commands share."""

import logging
import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from config.settings import Settings

SitePath = Annotated[Path, typer.Argument(metavar="SITE", help="The site file.")]
Broker = Annotated[str | None, typer.Option(metavar="URL", help="mqtt://HOST:PORT, or mqtts:// for TLS.")]
Listen = Annotated[str | None, typer.Option(metavar="HOST:PORT", help="Where to serve HTTP (127.0.0.1:8080).")]
Data = Annotated[Path | None, typer.Option(metavar="DIR", help="The store's folder (./tripwatch-data).")]
Prefix = Annotated[str | None, typer.Option(help="The input topics' prefix (grid).")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON for programs.")]


def settings_from(**flags: Any) -> "Settings":
    from config.settings import load_settings, unknown_variables

    for warning in unknown_variables(os.environ):
        typer.echo(f"warning: {warning}", err=True)
    return load_settings(os.environ, **flags)


def log_to_stderr() -> None:
    from service.log_format import LineFormatter

    handler = logging.StreamHandler()
    handler.setFormatter(LineFormatter())
    logging.basicConfig(level=logging.INFO, handlers=[handler])


def check_html_target(html: Path, inputs: list[Path]) -> None:
    """Before the work, which may be long."""
    if html.resolve() in [path.resolve() for path in inputs]:
        raise typer.BadParameter(f"{html} is one of the files to be read", param_hint="--html")
    if html.suffix.lower() in (".cfg", ".dat", ".cff", ".hdr", ".zip") and html.exists():
        raise typer.BadParameter(f"{html} looks like a record, and would be overwritten", param_hint="--html")
    if html.is_dir() or not html.parent.is_dir():
        raise typer.BadParameter(f"{html} is not a file in a folder that exists", param_hint="--html")
