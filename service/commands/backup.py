"""The backup command."""

from pathlib import Path
from typing import Annotated

import typer

from service.commands.options import Data, settings_from

app = typer.Typer()


@app.command()
def backup(target: Annotated[Path, typer.Argument(metavar="DIR", help="The new folder.")], data: Data = None) -> None:
    """Copy the data folder consistently, also while the service runs."""
    from adapters.store.backup import back_up

    names = back_up(settings_from(data=data).data, target)
    typer.echo(f"Copied and checked {', '.join(names)}. To restore, run the service with --data {target}")
