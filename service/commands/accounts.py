"""Commands for logins and tokens. A running service follows their changes at once."""

import json
import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from service.commands.options import Data, Json, settings_from

if TYPE_CHECKING:
    from adapters.accounts.book import Kind

app = typer.Typer()
users = typer.Typer(help="Logins for people.", no_args_is_help=True)
tokens = typer.Typer(help="Tokens for programs.", no_args_is_help=True)
app.add_typer(users, name="user")
app.add_typer(tokens, name="token")


class RoleName(StrEnum):
    viewer = "viewer"
    operator = "operator"


Name = Annotated[str, typer.Argument(metavar="NAME", help="As it will stand in logs and reviews.")]
RoleOption = Annotated[RoleName, typer.Option(help="A viewer reads; an operator also acts and reviews.")]


def _path(data: Path | None) -> Path:
    return settings_from(data=data).accounts_path


def _new_password_hash() -> str:
    """Never from an argument, which others on the machine could read."""
    from adapters.accounts.book import password_hash
    from adapters.text import encoding_of
    from config.errors import UserError

    if sys.stdin.isatty():
        return password_hash(typer.prompt("Password", hide_input=True, confirmation_prompt=True, err=True))
    raw = sys.stdin.buffer.read()
    try:
        return password_hash(raw.decode(encoding_of(raw)).rstrip("\r\n"))
    except UnicodeError:
        raise UserError("the password on standard input is not UTF-8 text") from None


@users.command("add")
def add_user(name: Name, role: RoleOption = RoleName.viewer, data: Data = None) -> None:
    """Add a login. The password is asked for, or read from standard input."""
    from adapters.accounts.book import editing, read_book

    path = _path(data)
    name = read_book(path).free_name(name)
    hashed = _new_password_hash()
    with editing(path) as book:
        book.add("user", name, role.value, hashed)
    typer.echo(f"Added {name} to {path}, with the role {role}.")


@users.command("password")
def change_password(name: Name, data: Data = None) -> None:
    """Set a new password, which ends that user's logins."""
    from adapters.accounts.book import editing, read_book

    path = _path(data)
    name = read_book(path).existing("user", name).name
    hashed = _new_password_hash()
    with editing(path) as book:
        book.existing("user", name).hash = hashed
    typer.echo(f"Changed the password of {name}, who must log in again.")


@users.command("role")
def change_role(name: Name, role: RoleName, data: Data = None) -> None:
    """Make a user a viewer or an operator."""
    from adapters.accounts.book import editing

    with editing(_path(data)) as book:
        user = book.existing("user", name)
        user.role = role.value
    typer.echo(f"{user.name} now has the role {role}.")


@tokens.command("add")
def add_token(name: Name, role: RoleOption = RoleName.viewer, data: Data = None) -> None:
    """Make a token, and print it. Only its hash is kept."""
    from adapters.accounts.book import editing, new_token, token_hash

    path, token = _path(data), new_token()
    with editing(path) as book:
        book.add("token", name, role.value, token_hash(token.encode()))
    typer.echo(token)
    typer.echo(f"Added {name} to {path}, with the role {role}. The token cannot be shown again.", err=True)


def _add_shared_commands(group: typer.Typer, kind: "Kind") -> None:
    @group.command("remove", help=f"Remove a {kind}, and end its logins.")
    def remove(name: Name, data: Data = None) -> None:
        from adapters.accounts.book import editing

        with editing(_path(data)) as book:
            account = book.existing(kind, name)
            book.accounts.remove(account)
        typer.echo(f"Removed {account.name}.")
        if not book.accounts:
            typer.echo(
                "No account is left. Without TRIPWATCH_API_TOKEN, a running service now lets nobody in; "
                "once restarted it serves loopback only, and asks for no login.",
                err=True,
            )

    @group.command("list", help=f"List the {kind}s and their roles.")
    def show(data: Data = None, as_json: Json = False) -> None:
        from rich.console import Console

        from adapters.accounts.book import read_book
        from service.readable import print_table

        path = _path(data)
        accounts = read_book(path).of_kind(kind)
        if as_json:
            typer.echo(json.dumps([account.model_dump(include={"name", "role", "created"}) for account in accounts]))
        elif accounts:
            print_table(Console(), [kind, "role", "added"], [(a.name, a.role, a.created[:10]) for a in accounts])
        else:
            typer.echo(f"There are no {kind}s in {path}.")


_add_shared_commands(users, "user")
_add_shared_commands(tokens, "token")
