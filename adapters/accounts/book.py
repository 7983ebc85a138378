"""People's passwords and programs' tokens."""

import fcntl
import hashlib
import os
import re
import secrets
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Literal

from argon2 import PasswordHasher
from argon2.exceptions import InvalidHashError, VerificationError
from pydantic import AfterValidator, BaseModel, ConfigDict, field_validator

from adapters.accounts.private_file import AccountsError, read_private, write_private
from adapters.message import wall_clock_us
from config.mistakes import suggestion
from engine.basics.clock import rfc3339

Role = Literal["viewer", "operator"]
Kind = Literal["user", "token"]

# What TRIPWATCH_API_TOKEN is known as.
SHARED_TOKEN_NAME = "api-token"
LONGEST_PASSWORD = 1024
_SHORTEST_PASSWORD = 8
_LONGEST_NAME = 64
_HASHER = PasswordHasher()


def _name(text: str) -> str:
    name = unicodedata.normalize("NFC", text.strip())
    letters = "".join(character for character in name if not unicodedata.category(character).startswith("M"))
    if len(name) > _LONGEST_NAME or not re.fullmatch(r"\w[\w .@'-]*", letters):
        raise ValueError(f"{name!r} cannot be a name: use up to {_LONGEST_NAME} letters, digits, spaces and . _ - @ '")
    return name


class Account(BaseModel):
    model_config = ConfigDict(extra="forbid")

    name: Annotated[str, AfterValidator(_name)]
    kind: Kind
    role: Role
    hash: str
    created: str


class Book(BaseModel):
    """Users and tokens share one set of names, so that a name in a log means one account."""

    model_config = ConfigDict(extra="forbid")

    accounts: list[Account] = []

    @field_validator("accounts")
    @classmethod
    def _distinct(cls, accounts: list[Account]) -> list[Account]:
        if len({folded(account.name) for account in accounts}) < len(accounts):
            raise ValueError("two accounts have the same name")
        return accounts

    def of_kind(self, kind: Kind) -> list[Account]:
        return [account for account in self.accounts if account.kind == kind]

    def named(self, name: str) -> Account | None:
        return next((account for account in self.accounts if folded(account.name) == folded(name)), None)

    def existing(self, kind: Kind, name: str) -> Account:
        account = self.named(name)
        if account is None or account.kind != kind:
            raise AccountsError(f"there is no {kind} {name!r}{suggestion(name, [a.name for a in self.of_kind(kind)])}")
        return account

    def free_name(self, name: str) -> str:
        try:
            name = _name(name)
        except ValueError as error:
            raise AccountsError(str(error)) from None
        if folded(name) == SHARED_TOKEN_NAME:
            raise AccountsError(f"the name {name!r} is kept for TRIPWATCH_API_TOKEN")
        if taken := self.named(name):
            raise AccountsError(f"there is already a {taken.kind} {taken.name!r}")
        return name

    def add(self, kind: Kind, name: str, role: Role, hashed: str) -> None:
        created = rfc3339(wall_clock_us())
        self.accounts.append(Account(name=self.free_name(name), kind=kind, role=role, hash=hashed, created=created))


def folded(name: str) -> str:
    """Phones capitalise what is typed, and add spaces."""
    return unicodedata.normalize("NFKC", name).strip().casefold()


def read_book(path: Path) -> Book:
    return read_private(path, Book)


@contextmanager
def editing(path: Path) -> Iterator[Book]:
    """Two commands at once take turns, so that neither undoes the other."""
    path.parent.mkdir(parents=True, exist_ok=True)
    folder = os.open(path.resolve().parent, os.O_RDONLY)
    try:
        fcntl.flock(folder, fcntl.LOCK_EX)
        book = read_book(path)
        yield book
        write_private(path, book)
    finally:
        os.close(folder)


def _typed(password: str) -> bytes:
    # Keyboards differ in how they compose an accented letter.
    return unicodedata.normalize("NFKC", password).encode(errors="surrogatepass")


def password_hash(password: str) -> str:
    if not _SHORTEST_PASSWORD <= len(password) <= LONGEST_PASSWORD:
        raise AccountsError(f"a password needs {_SHORTEST_PASSWORD} to {LONGEST_PASSWORD} characters")
    if any(unicodedata.category(character) in ("Cc", "Cs") for character in password):
        raise AccountsError("the password holds a line break or another character that a login form cannot take")
    return _HASHER.hash(_typed(password))


def password_fits(user: Account | None, password: str) -> bool:
    """Slow by design, and as slow for an unknown user, so that the time taken gives no name away."""
    if user is None:
        _HASHER.hash(_typed(password))
        return False
    try:
        return _HASHER.verify(user.hash, _typed(password))
    except (VerificationError, InvalidHashError, UnicodeError):
        return False


def new_token() -> str:
    return f"tw_{secrets.token_urlsafe(32)}"


def token_hash(token: bytes) -> str:
    """256 random bits cannot be guessed, so a quick hash is enough."""
    return f"sha256:{hashlib.sha256(token).hexdigest()}"
