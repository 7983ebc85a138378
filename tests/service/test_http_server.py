import asyncio
import logging
import socket
import sys

import pytest
import trustme
from cryptography.hazmat.primitives import serialization

from config.settings import Settings, SettingsError
from service.address import base_url
from service.broadcast import Broadcast
from service.fleet_report import as_csv
from service.guard.gate import Gate
from service.http_server import listener
from service.log_format import LineFormatter
from tests.support.accounts import add_token


def test_other_machines_are_served_only_with_credentials(tmp_path, monkeypatch):
    bind = socket.create_server
    monkeypatch.setattr(socket, "create_server", lambda *_, **__: bind(("127.0.0.1", 0)))
    settings = Settings(listen="0.0.0.0:8080", data=tmp_path)
    with pytest.raises(SettingsError, match="tripwatch user add"):
        listener(settings)
    assert Gate(settings).login_required, "even if the accounts go after the start"
    add_token(tmp_path, "scraper", "viewer")
    listener(settings).close()


def test_an_unusable_certificate_is_named_at_the_start(tmp_path):
    authority, cert, key = trustme.CA(), tmp_path / "cert.pem", tmp_path / "key.pem"
    issued = authority.issue_cert("localhost")
    issued.cert_chain_pems[0].write_to_path(cert)
    encrypted = serialization.load_pem_private_key(issued.private_key_pem.bytes(), None).private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.BestAvailableEncryption(b"right")
    )

    def start(content, password=None):
        key.write_bytes(content)
        given = Settings(listen="127.0.0.1:0", data=tmp_path, tls_cert=cert, tls_key=key, tls_key_password=password)
        listener(given).close()

    start(encrypted, "right")
    for arguments, cause in (
        ((encrypted,), "set TRIPWATCH_TLS_KEY_PASSWORD"),
        ((encrypted, "wrong"), "password right"),
        ((b"\x30\x82",), "must be PEM"),
        ((authority.private_key_pem.bytes(),), "not this certificate's"),
    ):
        with pytest.raises(SettingsError, match=cause):
            start(*arguments)


@pytest.mark.parametrize(
    ("given", "url"),
    [
        ({"listen": "[::1]:80"}, "http://[::1]:80"),
        ({"listen": "0.0.0.0:8443", "tls_cert": __file__}, f"https://{socket.gethostname()}:8443"),
        ({"public_url": "https://example.org/tripwatch/"}, "https://example.org/tripwatch"),
    ],
)
def test_links_lead_where_people_can_go(given, url):
    assert base_url(Settings(**given)) == url


def test_a_client_that_falls_behind_is_told_to_reload_and_others_miss_nothing():
    async def flood():
        broadcast = Broadcast()
        with broadcast.client() as slow, broadcast.client() as quick:
            for number in range(100):
                broadcast.tell("event", {"number": number, "text": "x" * 100_000})
                assert b'"number":%d,' % number in await quick.take(0)
            told = await slow.take(0)
            broadcast.tell("alarm", {"message": "a\n\nevent: forged"})
            return told, await slow.take(0), broadcast

    told, then, broadcast = asyncio.run(flood())
    assert (told.startswith(b"event: reset\n"), told.count(b"\n\n"), broadcast.clients) == (True, 1, set())
    assert then == b'event: alarm\ndata: {"message":"a\\n\\nevent: forged"}\n\n'


def test_text_cannot_forge_a_log_line():
    text = "x\n2026-01-01T00:00:00Z INFO forged\x1b[2J\u2028"
    try:
        raise ValueError(text)
    except ValueError:
        record = logging.LogRecord("", logging.ERROR, "", 0, "device %s", (text,), sys.exc_info())
    first, *rest = LineFormatter().format(record).splitlines()
    assert first.endswith("Z ERROR device x\\n2026-01-01T00:00:00Z INFO forged\\x1b[2J\\u2028")
    assert all(line.startswith("  ") and line.isprintable() for line in rest)
    assert "ValueError: x" in rest[-2]


@pytest.mark.parametrize(
    ("text", "cell"),
    [("@SUM(A1)", "'@SUM(A1)"), (" -1+2", "' -1+2"), ("a;=1", "a;'=1"), ("\t=1", "\\t=1"), ("a-b", "a-b")],
)
def test_no_cell_of_a_csv_is_a_formula(text, cell):
    assert as_csv({"causes": {text: -1}}).splitlines()[1] == f"causes,{cell},-1"
