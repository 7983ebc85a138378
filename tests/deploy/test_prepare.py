import socket
import ssl
import sys

import pytest

from tests.deploy.stack import COMPOSE, DEPLOY, SERVICES, fresh_copy, run, succeed


def contents(folder):
    return {path.name: path.read_text() for path in (folder / "secrets").iterdir()}


def test_each_installation_gets_its_own_secrets_and_keeps_them(stack, tmp_path):
    made, other = contents(stack.folder), fresh_copy(tmp_path / "other")
    # The service itself makes the scrape token.
    assert made.keys() == COMPOSE["secrets"].keys() - {"prometheus_token"} | {"ca_key"}
    succeed(sys.executable, other / "prepare.py", "init", "grid.example.org")
    assert len({*made.values(), *contents(other).values()}) == 2 * len(made)
    (stack.folder / "site/site.yaml").write_text("mine")
    stack.prepare("init", "other.example.org")
    assert contents(stack.folder) == made
    assert (stack.folder / "site/site.yaml").read_text() == "mine"
    assert (DEPLOY / ".gitignore").read_text().split() == ["/.env", "/secrets/", "/site/"]


@pytest.mark.parametrize("umask", [0o000, 0o077])
def test_containers_can_read_what_they_mount_and_other_users_cannot(tmp_path, umask):
    folder = fresh_copy(tmp_path)
    for path in folder.rglob("*"):
        path.chmod(path.stat().st_mode & ~umask)
    succeed(sys.executable, folder / "prepare.py", "init", "::1", umask=umask)
    succeed(sys.executable, folder / "prepare.py", "store", "prometheus_token", input="token", umask=umask)
    sources = [volume.split(":")[0] for service in SERVICES.values() for volume in service["volumes"]]
    mounted = [folder / source for source in sources if source.startswith(".")]
    mounted += [path for source in mounted for path in source.rglob("*")]
    for path in [*mounted, *(folder / secret["file"] for secret in COMPOSE["secrets"].values())]:
        needed = 0o055 if path.is_dir() else 0o044
        assert path.stat().st_mode & needed == needed, path
    assert [(folder / name).stat().st_mode & 0o777 for name in ("secrets", "secrets/ca_key")] == [0o700, 0o600]
    assert (folder / ".env").read_text() == "PUBLIC_HOST=[::1]\n"


def test_renewed_certificates_hold_the_new_names_under_the_old_authority(stack):
    def shake_hands(name):
        with socket.create_connection(("127.0.0.1", stack.ports["8883"])) as plain:
            stack.tls.wrap_socket(plain, server_hostname=name).close()

    stack.prepare("renew", "new.example.org", "192.0.2.7")
    stack.mosquitto()
    for name in ("new.example.org", "192.0.2.7", "mosquitto"):
        shake_hands(name)
    with pytest.raises(ssl.SSLCertVerificationError, match="mismatch"):
        shake_hands("grid.example.org")
    assert (stack.folder / ".env").read_text() == "PUBLIC_HOST=new.example.org\n"


def test_a_mistake_is_named_and_changes_nothing(stack):
    before = contents(stack.folder)
    for arguments, cause in (
        (["renew", "https://grid.example.org"], "no scheme or port"),
        (["login", "a:b"], "cannot be a login"),
        (["login", "relay/#"], "cannot be a login"),
        (["login", "tripwatch"], "own login"),
        (["login", "nobody", "--remove"], "no login 'nobody'"),
        (["store", "influx_token"], "nothing came on standard input"),
        (["store", "../token"], "cannot name a secret"),
    ):
        done = run(sys.executable, stack.folder / "prepare.py", *arguments, input="")
        assert done.returncode != 0
        assert cause in done.stderr
    assert contents(stack.folder) == before


def test_the_broker_does_not_start_without_its_logins(stack):
    (stack.folder / "secrets/mosquitto_users").unlink()
    with pytest.raises(AssertionError, match="Unable to open pwfile"):
        stack.mosquitto()
