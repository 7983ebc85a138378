"""Binary payloads, through a real broker into a capture and out again."""

import io
import signal

import pytest

from adapters.capture import CaptureReader
from engine.basics.inputs import Rejection
from tests.support.servers import TRIPWATCH, clean_environment, eventually, program

HEX_FORMAT = '{"tst":"%I","topic":"%t","retain":%r,"payload_hex":"%x"}'
# Every byte; a protobuf that happens to be UTF-8; JSON.
PAYLOADS = [b"\xaa\x01" + bytes(range(256)), b"\x08\x01\x12\x00\n\r\x1a", b'{"a":1}']


@pytest.fixture
def broker(servers):
    broker = servers.mosquitto()
    client = servers.client(broker)
    for number, payload in enumerate(PAYLOADS):
        client.publish(f"grid/c37118/{number}", payload, retain=True)
    return broker


def subscribed(servers, broker, form):
    where = ["-h", "127.0.0.1", "-p", broker.port, "-t", "grid/#", "-C", len(PAYLOADS)]
    process = servers.start([program("mosquitto_sub"), *where, "-F", form])
    assert process.popen.wait(60) == 0
    return list(CaptureReader(io.BytesIO(process.log_path.read_bytes()), "c"))


def test_record_keeps_every_byte(servers, broker, tmp_path):
    path = tmp_path / "c.jsonl"
    argv = [TRIPWATCH, "record", path, "--broker", f"mqtt://127.0.0.1:{broker.port}"]
    recorder = servers.start(argv, env=clean_environment())
    eventually(lambda: path.read_bytes().count(b"\n") == len(PAYLOADS))
    recorder.stop(signal.SIGINT)
    with path.open("rb") as file:
        assert [message.payload for message in sorted(CaptureReader(file, "c"))] == PAYLOADS


def test_mosquitto_sub_keeps_every_byte_as_hex(servers, broker):
    messages = sorted(subscribed(servers, broker, HEX_FORMAT))
    assert [(message.payload, message.retained) for message in messages] == [(p, True) for p in PAYLOADS]


def test_what_mosquitto_sub_spoils_as_text_is_named(servers, broker):
    items = subscribed(servers, broker, "%j")
    assert ["saved as text" in item.detail for item in items if isinstance(item, Rejection)] == [True, True]
    assert items[-1].payload == PAYLOADS[-1]
