"""Tells whose a request is, from its token or its login."""

import asyncio
import base64
import logging
import math
import secrets
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from fastapi import HTTPException, Request

from adapters.accounts.book import SHARED_TOKEN_NAME, Account, Book, Role, folded, password_fits, read_book, token_hash
from adapters.accounts.logins import Logins
from adapters.accounts.private_file import AccountsError
from adapters.message import wall_clock_us
from config.settings import Settings, is_loopback, listen_address
from engine.basics.clock import DAY_US
from service.guard.throttle import Throttle

log = logging.getLogger(__name__)

_MOST_WAITING_LOGINS = 16


@dataclass(frozen=True)
class Caller:
    # None where the service asks for no credentials.
    name: str | None
    role: Role
    among_accounts: bool = False

    def signature(self, claimed: str | None) -> str | None:
        """Who an action is put down to. Many share TRIPWATCH_API_TOKEN, so they may say, but not pose as a user."""
        if self.name is None:
            return claimed
        if self.name != SHARED_TOKEN_NAME or not claimed:
            return self.name
        return f"{claimed} ({self.name})" if self.among_accounts else claimed


class Gate:
    def __init__(self, settings: Settings, instance: str = "") -> None:
        # Browsers share cookies between ports, so two services on one host need two names.
        self.cookie_name = f"tripwatch_login_{instance}"
        self._path = settings.accounts_path
        self._logins = Logins(settings.data / "logins.json", round(settings.login_idle_days * DAY_US))
        self._shared: list[Account] = []
        if settings.api_token:
            hashed = token_hash(settings.api_token.get_secret_value().encode())
            self._shared = [Account(name=SHARED_TOKEN_NAME, kind="token", role="operator", hash=hashed, created="")]
        self._locked = bool(self._shared) or not is_loopback(listen_address(settings.listen).host)
        self._book, self._damaged = Book(), False
        self._seen: tuple[int, ...] | None = None
        self._throttle = Throttle()
        # One hash at a time: each takes a core and 64 MiB.
        self._hasher, self._waiting = ThreadPoolExecutor(1, "passwords"), 0
        self.refresh()

    @property
    def login_required(self) -> bool:
        """Stays true until a restart: removing the last account must not let everyone in."""
        return self._locked

    @property
    def has_users(self) -> bool:
        return bool(self._book.of_kind("user"))

    @property
    def has_tokens(self) -> bool:
        return bool(self._shared or self._book.of_kind("token"))

    def refresh(self) -> None:
        try:
            status = self._path.stat()
            seen: tuple[int, ...] = (status.st_ino, status.st_ctime_ns, status.st_size)
        except OSError as error:
            seen = (error.errno or 0,)
        changed, self._seen = seen != self._seen, seen
        # A failure to read may pass without the file changing.
        if not changed and not self._damaged:
            return
        try:
            self._book, self._damaged = read_book(self._path), False
        except AccountsError as error:
            if changed:
                log.error("%s; its accounts are refused until it is mended", error)
            self._book, self._damaged = Book(), True
        self._locked |= self._damaged or bool(self._book.accounts)

    def caller(self, request: Request) -> Caller | None:
        if not self._locked:
            return Caller(None, "operator")
        account = self._token(_offered_token(request))
        if account is None and (cookie := request.cookies.get(self.cookie_name)):
            account = self._logins.account(cookie, self._shared + self._book.accounts, wall_clock_us())
        return self._caller(account) if account else None

    def check_readable(self) -> None:
        if self._damaged:
            raise HTTPException(503, "the service cannot read its accounts; its log says why")

    async def log_in(self, request: Request, name: str, password: str) -> tuple[Caller, str] | None:
        """The caller and the new cookie. A token also serves as a password, under any name."""
        address, key = request.client.host if request.client else "", folded(name)
        if wait_s := math.ceil(self._throttle.wait_s(address, key, time.monotonic())):
            raise HTTPException(429, f"too many wrong passwords: try again in {wait_s} s", {"Retry-After": str(wait_s)})
        if self._waiting >= _MOST_WAITING_LOGINS:
            raise HTTPException(429, "too many logins at once: try again in a moment", {"Retry-After": "2"})
        self._throttle.attempt(address, key, time.monotonic())
        user = self._book.named(name)
        user = user if user and user.kind == "user" else None
        account = self._token(password.encode()) or await self._verified(user, password)
        if account is None:
            self.check_readable()
            # An unknown name may be a password typed in the wrong box.
            log.warning("a login as %s from %r failed", repr(user.name) if user else "an unknown user", address)
            return None
        if account is user or user is None:
            self._throttle.succeeded(address, key)
        self._logins.close(request.cookies.get(self.cookie_name, ""))
        cookie = self._logins.open(account, wall_clock_us())
        await asyncio.wrap_future(self._logins.save(wall_clock_us()))
        log.info("%r logged in from %r", account.name, address)
        return self._caller(account), cookie

    async def log_out(self, request: Request) -> None:
        if self._logins.close(request.cookies.get(self.cookie_name, "")):
            await asyncio.wrap_future(self._logins.save(wall_clock_us()))

    async def _verified(self, user: Account | None, password: str) -> Account | None:
        self._waiting += 1
        try:
            return user if await asyncio.wrap_future(self._hasher.submit(password_fits, user, password)) else None
        finally:
            self._waiting -= 1

    def _token(self, offered: bytes) -> Account | None:
        hashed, tokens = token_hash(offered).encode(), self._shared + self._book.of_kind("token")
        return next((token for token in tokens if secrets.compare_digest(hashed, token.hash.encode())), None)

    def _caller(self, account: Account) -> Caller:
        return Caller(account.name, account.role, bool(self._book.accounts))


def _offered_token(request: Request) -> bytes:
    scheme, _, credentials = request.headers.get("authorization", "").partition(" ")
    try:
        if scheme.lower() == "basic":
            return base64.b64decode(credentials).partition(b":")[2]
        return credentials.encode("latin-1") if scheme.lower() == "bearer" else b""
    except ValueError:
        return b""
