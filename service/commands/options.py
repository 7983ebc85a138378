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
