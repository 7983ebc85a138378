"""Commands for logins and tokens."""

import typer

app = typer.Typer()
