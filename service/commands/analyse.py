"""The command for disturbance records."""

import typer

app = typer.Typer()
