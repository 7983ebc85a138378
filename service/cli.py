"""The command line."""

import os
import sys
from typing import Annotated

import typer

from service.commands import accounts, analyse, backup, bridge, fleet, live, replay, site

app = typer.Typer(
    help="Streaming protection monitoring for power grids.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)

for commands in (live, replay, analyse, bridge, fleet, site, accounts, backup):
    app.add_typer(commands.app)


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


def main() -> None:
    # The arrays are too small for threads to pay, and starting them takes time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from config.errors import UserError

    try:
        app()
    except UserError as error:
        sys.exit(str(error))
    except OSError as error:
        sys.exit(f"{error.filename}: {error.strerror}" if error.filename else str(error))
