import json
import os
import stat
from concurrent.futures import ThreadPoolExecutor

import pytest
from typer.testing import CliRunner

from adapters.accounts.book import password_fits, read_book, token_hash
from adapters.accounts.logins import Logins
from adapters.accounts.private_file import AccountsError
from service.cli import app
from service.guard.throttle import Throttle
from tests.support.accounts import add_token

# As the first release of the format wrote it. The password is "correct horse".
VERSION_1 = """{"version": 1, "accounts": [{"name": "desk", "kind": "user", "role": "operator",
"hash": "$argon2id$v=19$m=65536,t=3,p=4$4RnJWPT0ZtOjOPY+iX/+vA$7iaGm4wgChhJ8ZDRfrnOThW6Thimw2nRyn9T6sGnSMo",
"created": "2026-01-01T00:00:00.000000Z"}]}"""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data" / "accounts.json"


@pytest.fixture
def command(path):
    def run(*arguments, typed=None):
        return CliRunner().invoke(app, [*arguments, "--data", str(path.parent)], typed, catch_exceptions=False).stdout

    return run


def test_secrets_are_stored_hashed_in_a_private_file(command, path):
    command("user", "add", "desk", "--role", "operator", typed="correct horse\n")
    token = command("token", "add", "prometheus").strip()
    user, program = read_book(path).accounts
    assert (user.hash[:10], program.hash, program.role) == ("$argon2id$", token_hash(token.encode()), "viewer")
    assert (stat.S_IMODE(path.stat().st_mode), list(path.parent.iterdir())) == (0o600, [path])
    assert json.loads(command("user", "list", "--json")) == [
        {"name": "desk", "role": "operator", "created": user.created}
    ]
    assert "prometheus" in command("token", "list")
    command("token", "remove", "prometheus")
    assert read_book(path).accounts == [user]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_piped_password_is_the_one_that_a_keyboard_types(command, path, encoding):
    command("user", "add", "डेस्क 2", typed="cafe\u0301 au lait\r\n".encode(encoding))
    assert password_fits(read_book(path).named("डेस्क 2"), "caf\u00e9 au lait")


@pytest.mark.parametrize(
    ("arguments", "typed", "cause"),
    [
        (("user", "add", "desk"), "short", "8 to 1024 characters"),
        (("user", "add", "desk"), "two long\nlines", "line break"),
        (("user", "add", "Scraper"), None, "already a token 'scraper'"),
        (("token", "add", "api-token"), None, "kept for TRIPWATCH_API_TOKEN"),
        (("token", "add", "a\x1b[2J"), None, "cannot be a name"),
        (("token", "add", "desk (api-token)"), None, "cannot be a name"),
        (("token", "remove", "scrapre"), None, "did you mean"),
        (("user", "password", "scraper"), None, "there is no user"),
    ],
)
def test_a_mistake_is_named_and_changes_nothing(command, path, arguments, typed, cause):
    add_token(path.parent, "scraper", "viewer")
    before = path.read_bytes()
    with pytest.raises(AccountsError, match=cause):
        command(*arguments, typed=typed)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("text", "cause"),
    [("", "not JSON"), ('{"version": 2}', "has version 2"), (VERSION_1.replace("operator", "x"), "accounts.0.role")],
    ids=["empty", "newer", "mistyped"],
)
def test_a_file_that_cannot_be_read_is_left_alone(command, path, text, cause):
    path.parent.mkdir()
    path.write_text(text)
    with pytest.raises(AccountsError, match=cause):
        command("token", "add", "scraper")
    assert path.read_text() == text


def test_a_version_1_file_opens(tmp_path):
    (tmp_path / "accounts").write_text(VERSION_1)
    user = read_book(tmp_path / "accounts").named("desk")
    assert (password_fits(user, "correct horse"), password_fits(user, "Correct horse")) == (True, False)


def test_commands_at_once_lose_no_account(path):
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda n: add_token(path.parent, f"t{n}", "viewer"), range(16)))
    assert len(read_book(path).accounts) == 16


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file away")
def test_root_leaves_the_file_to_the_folders_owner(path):
    path.parent.mkdir()
    os.chown(path.parent, 4321, 4321)
    add_token(path.parent, "scraper", "viewer")
    assert path.stat().st_uid == 4321


def test_a_login_lasts_while_it_is_used(path):
    add_token(path.parent, "wall", "viewer")
    accounts, logins = read_book(path).accounts, Logins(path.with_name("logins.json"), 1000)
    used, idle = logins.open(accounts[0], 0), logins.open(accounts[0], 0)
    assert logins.account(used, accounts, 900)
    logins.save(900).result()
    restarted = Logins(path.with_name("logins.json"), 1000)
    assert [restarted.account(cookie, accounts, 1800) for cookie in (used, idle)] == [accounts[0], None]


def test_waits_grow_to_a_limit_and_trying_many_names_earns_one_too():
    throttle, waits = Throttle(), []
    for _ in range(12):
        throttle.attempt("here", "desk", 0)
        waits.append(throttle.wait_s("here", "desk", 0))
    assert (waits, throttle.wait_s("here", "wall", 0)) == ([0, 0, 0, 0, 5, 10, 20, 40, 80, 160, 300, 300], 0)
    for number in range(30):
        throttle.attempt("there", "own", 0)
        throttle.succeeded("there", "own")
        throttle.attempt("there", f"name {number}", 0)
    assert [throttle.wait_s("there", "another", now_s) for now_s in (0, 5)] == [5, 0]
