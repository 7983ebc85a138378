"""The browsers that are logged in. They are kept on disk, so that a wall display outlasts a restart."""

import hmac
import logging
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from pydantic import BaseModel

from adapters.accounts.book import Account, new_token, token_hash
from adapters.accounts.private_file import AccountsError, read_private, write_private

log = logging.getLogger(__name__)

_MOST_PER_ACCOUNT = 100
# Use is noted this often in a login's idle life, rather than at each request.
_NOTES_PER_LIFE = 100


class _Login(BaseModel):
    name: str
    # Ties it to the password that it was opened with.
    seal: str
    used_us: int


class _Saved(BaseModel):
    logins: dict[str, _Login] = {}


def _seal(cookie: str, account: Account) -> str:
    return hmac.new(cookie.encode(), account.hash.encode(), "sha256").hexdigest()


class Logins:
    def __init__(self, path: Path, idle_life_us: int) -> None:
        self._path, self._idle_life_us = path, idle_life_us
        self._writer = ThreadPoolExecutor(1, "logins")
        try:
            self._logins = read_private(path, _Saved).logins
        except AccountsError as error:
            log.warning("%s; everyone must log in again", error)
            self._logins = {}

    def open(self, account: Account, now_us: int) -> str:
        """The new login's cookie."""
        own = sorted((login.used_us, key) for key, login in self._logins.items() if login.name == account.name)
        for _, key in own[: 1 - _MOST_PER_ACCOUNT]:
            del self._logins[key]
        cookie = new_token()
        login = _Login(name=account.name, seal=_seal(cookie, account), used_us=now_us)
        self._logins[token_hash(cookie.encode())] = login
        return cookie

    def account(self, cookie: str, accounts: list[Account], now_us: int) -> Account | None:
        login = self._logins.get(token_hash(cookie.encode()))
        if login is None or now_us - login.used_us > self._idle_life_us:
            return None
        account = next((a for a in accounts if a.name == login.name and _seal(cookie, a) == login.seal), None)
        if account and now_us - login.used_us > self._idle_life_us / _NOTES_PER_LIFE:
            login.used_us = now_us
            self.save(now_us)
        return account

    def close(self, cookie: str) -> bool:
        return self._logins.pop(token_hash(cookie.encode()), None) is not None

    def save(self, now_us: int) -> Future[None]:
        """Writes in a thread of its own, in the order asked."""
        self._logins = {k: login for k, login in self._logins.items() if now_us - login.used_us <= self._idle_life_us}
        return self._writer.submit(self._write, _Saved(logins=dict(self._logins)))

    def _write(self, saved: _Saved) -> None:
        try:
            write_private(self._path, saved)
        except AccountsError as error:
            log.warning("%s; a restart would undo the latest logins and logouts", error)
