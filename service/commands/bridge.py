"""The command that brings a PMU or PDC to the broker."""

import typer

app = typer.Typer()
