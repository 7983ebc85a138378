#!/usr/bin/env python3
"""Makes the secrets and certificates that compose.yaml needs. It uses only Python and openssl."""

import argparse
import base64
import hashlib
import ipaddress
import re
import secrets
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).resolve().parent
SECRETS = HERE / "secrets"

_RANDOM = ("mqtt_password", "influx_password", "influx_token", "grafana_password", "grafana_secret")
_SERVERS = ("mosquitto", "tripwatch", "grafana")
_MOUNTED = ("site", "mosquitto", "prometheus", "alertmanager", "grafana")
# Some clients refuse a server's certificate that lasts longer.
_SERVER_DAYS, _AUTHORITY_DAYS = 825, 7300
# Mosquitto's own figure. More would slow every connection, and these passwords are random.
_ITERATIONS = 101


class PrepareError(Exception):
    pass


def init(hosts: list[str]) -> None:
    """Leaves what exists, so it is safe to run again."""
    SECRETS.mkdir(mode=0o700, exist_ok=True)
    SECRETS.chmod(0o700)
    for name in _RANDOM:
        if not _has(name):
            # Hex, as a password that begins with a dash would be taken for a flag.
            _write(name, secrets.token_hex(24))
    if "tripwatch" not in _logins():
        _set_login("tripwatch", (SECRETS / "mqtt_password").read_text().strip())
    if not _has("ca_cert"):
        _make_authority()
    _issue([server for server in _SERVERS if not _has(f"{server}_cert")], hosts)
    if not (HERE / ".env").exists():
        _set_public_host(hosts[0])
    if not (HERE / "site").exists():
        (HERE / "site").mkdir()
        shutil.copyfile(HERE.parent / "config/examples/starter.yaml", HERE / "site/site.yaml")
    # The containers' users own none of this, and a strict umask would shut them out.
    for folder in _MOUNTED:
        for path in (HERE / folder, *(HERE / folder).rglob("*")):
            path.chmod(path.stat().st_mode | (0o055 if path.is_dir() else 0o044))
    print(f"The secrets are in {SECRETS}. Devices and browsers should trust ca_cert there.")


def renew(hosts: list[str]) -> None:
    _issue(list(_SERVERS), hosts)
    _set_public_host(hosts[0])
    print("Renewed. To use them: docker compose up -d --force-recreate", *_SERVERS)


def login(name: str, remove: bool) -> None:
    if not re.fullmatch(r"[^\s:/+#]([^:/+#]*[^\s:/+#])?", name) or not name.isprintable():
        raise PrepareError(f"{name!r} cannot be a login: it may hold none of : / + #, and no space at either end")
    if name == "tripwatch":
        raise PrepareError("that is the service's own login")
    if remove and name not in _logins():
        raise PrepareError(f"there is no login {name!r}")
    password = None if remove else secrets.token_hex(16)
    _set_login(name, password)
    if password:
        print(password)
    print("To apply it: docker compose exec mosquitto kill -HUP 1", file=sys.stderr)


def store(name: str) -> None:
    if not re.fullmatch(r"\w+", name):
        raise PrepareError(f"{name!r} cannot name a secret: use letters, digits and _")
    if not (text := sys.stdin.read().strip()):
        raise PrepareError(f"nothing came on standard input, so {name} is as it was")
    _write(name, text)


def _has(name: str) -> bool:
    return (SECRETS / name).is_file() and (SECRETS / name).stat().st_size > 0


def _write(name: str, text: str) -> None:
    """In place, since a running container keeps the file that was mounted. The folder's mode is what guards it."""
    (SECRETS / name).write_text(f"{text.strip()}\n", encoding="utf-8")
    (SECRETS / name).chmod(0o600 if name == "ca_key" else 0o644)


def _logins() -> dict[str, str]:
    lines = (SECRETS / "mosquitto_users").read_text("utf-8").splitlines() if _has("mosquitto_users") else []
    return dict(line.split(":", 1) for line in lines if ":" in line)


def _set_login(name: str, password: str | None) -> None:
    logins = _logins()
    if password is None:
        del logins[name]
    else:
        salt = secrets.token_bytes(12)
        hashed = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, _ITERATIONS)
        logins[name] = f"$7${_ITERATIONS}${base64.b64encode(salt).decode()}${base64.b64encode(hashed).decode()}"
    _write("mosquitto_users", "\n".join(map(":".join, logins.items())))


def _set_public_host(host: str) -> None:
    path = HERE / ".env"
    lines = path.read_text().splitlines() if path.exists() else []
    lines = [line for line in lines if not line.startswith("PUBLIC_HOST=")]
    path.write_text("\n".join([*lines, f"PUBLIC_HOST={f'[{host}]' if ':' in host else host}", ""]))


def _make_authority() -> None:
    extensions = ["basicConstraints=critical,CA:TRUE,pathlen:0", "keyUsage=critical,keyCertSign,cRLSign"]
    _certify("ca", f"Tripwatch CA {secrets.token_hex(4)}", _AUTHORITY_DAYS, extensions)


def _issue(servers: list[str], hosts: list[str]) -> None:
    for server in servers:
        names = dict.fromkeys([*hosts, server, "localhost", "127.0.0.1"])
        extensions = [
            "basicConstraints=critical,CA:FALSE",
            "keyUsage=critical,digitalSignature,keyEncipherment",
            "extendedKeyUsage=serverAuth",
            "authorityKeyIdentifier=keyid",
            "subjectAltName=" + ",".join(f"{'IP' if _is_address(name) else 'DNS'}:{name}" for name in names),
        ]
        _certify(server, server, _SERVER_DAYS, extensions)


def _certify(name: str, subject: str, days: int, extensions: list[str]) -> None:
    """RSA, which old devices know."""
    with tempfile.TemporaryDirectory(dir=SECRETS) as folder:
        key, request, wanted = (Path(folder, part) for part in ("key", "request", "extensions"))
        wanted.write_text("\n".join([*extensions, "subjectKeyIdentifier=hash"]))
        _openssl("req", "-newkey", "rsa:2048", "-nodes", "-subj", f"/CN={subject}", "-keyout", key, "-out", request)
        signer = ["-signkey", key] if name == "ca" else ["-CA", SECRETS / "ca_cert", "-CAkey", SECRETS / "ca_key"]
        terms = ["-days", days, "-set_serial", secrets.randbits(120), "-extfile", wanted]
        certificate = _openssl("x509", "-req", "-sha256", "-in", request, *terms, *signer)
        _write(f"{name}_key", key.read_text())
        _write(f"{name}_cert", certificate)


def _openssl(*arguments: object) -> str:
    if not shutil.which("openssl"):
        raise PrepareError("openssl is not installed")
    done = subprocess.run(["openssl", *map(str, arguments)], capture_output=True, text=True, check=False)
    if done.returncode:
        raise PrepareError(f"openssl failed: {done.stderr.strip()}")
    return done.stdout


def _is_address(text: str) -> bool:
    try:
        ipaddress.ip_address(text)
    except ValueError:
        return False
    return True


def _host(text: str) -> str:
    if not (_is_address(text) or re.fullmatch(r"[A-Za-z0-9][\w-]*(\.[\w-]+)*", text, re.ASCII)):
        raise argparse.ArgumentTypeError(f"{text!r} is no host name or IP address: give it with no scheme or port")
    return text


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for work, text in ((init, "make whatever is missing"), (renew, "make new certificates for the servers")):
        command = commands.add_parser(work.__name__, help=text)
        names = "this machine's names and addresses; links use the first"
        command.add_argument("hosts", nargs="+", type=_host, metavar="HOST", help=names)
        command.set_defaults(work=work)
    command = commands.add_parser("login", help="give a login at the broker a new password, and print it")
    command.add_argument("name", metavar="NAME")
    command.add_argument("--remove", action="store_true", help="remove the login instead")
    command.set_defaults(work=login)
    command = commands.add_parser("store", help="keep standard input as a secret")
    command.add_argument("name", metavar="NAME")
    command.set_defaults(work=store)
    return parser


def main() -> None:
    arguments = vars(_parser().parse_args())
    work = arguments.pop("work")
    try:
        if work is not init and not SECRETS.is_dir():
            raise PrepareError("run `prepare.py init HOST` first")
        work(**arguments)
    except (PrepareError, OSError, UnicodeError) as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
