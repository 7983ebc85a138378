import gzip
import io
from contextlib import closing

import pytest

from adapters.capture import CaptureError, CaptureReader, CaptureWriter
from adapters.message import Message
from engine.basics.inputs import Rejection
from tests.support.build import E_11, balanced, capture_bytes, stream, us

TEXT = capture_bytes(stream("T1-LV", (30, balanced(E_11), ())))


def read(raw):
    return list(CaptureReader(io.BytesIO(raw), "c"))


@pytest.mark.parametrize(
    "save",
    [
        gzip.compress,
        lambda raw: b"\xef\xbb\xbf" + raw.replace(b"\n", b"\r\n\r\n"),
        lambda raw: raw.decode().encode("utf-16"),
        lambda raw: gzip.compress(raw.decode().encode("utf-16")),
        lambda raw: b"\n".join(reversed(raw.splitlines())),
    ],
)
def test_a_capture_reads_the_same_however_it_was_saved(save):
    assert read(save(TEXT)) == read(TEXT)


def test_a_bad_line_is_named_and_costs_no_other():
    items = read(TEXT + b"oops\n" + b'{"topic": "x"}\n' + TEXT)
    details = [item.detail for item in items if isinstance(item, Rejection)]
    assert [detail[:18] for detail in details] == ["line 301: not JSON", "line 302: has no '"]
    assert len(items) == 602


def test_a_truncated_gzip_gives_what_it_has_and_says_so():
    items = read(gzip.compress(TEXT * 10)[:-400])
    assert [item.reason for item in items if isinstance(item, Rejection)] == ["truncated"]
    assert len(items) > 2000


@pytest.mark.parametrize(("raw", "cause"), [(b"", "it is empty"), (b"a,b\n1,2\n", "line 1: not JSON")])
def test_a_file_with_no_message_is_an_error(raw, cause):
    with pytest.raises(CaptureError, match=cause):
        read(raw)


def test_the_arrival_as_mosquitto_sub_writes_it():
    (message,) = read(b'{"tst":"2026-05-28T21:26:40.000000Z+0100","topic":"t","retain":1,"payload":{}}')
    assert (message.arrival_us, message.retained) == (us(0), True)


@pytest.mark.parametrize("name", ["c.jsonl", "c.jsonl.gz"])
def test_any_payload_survives_recording(tmp_path, name):
    payloads = [b'{"a":[1,2]}', b"not json", b'"text"', b"\xff\x00", b'{"a":NaN}', b""]
    messages = [Message("t", payload, us(n), bool(n % 2)) for n, payload in enumerate(payloads)]
    with closing(CaptureWriter(tmp_path / name)) as writer:
        writer.write(messages)
    assert read((tmp_path / name).read_bytes()) == messages
    with pytest.raises(FileExistsError):
        CaptureWriter(tmp_path / name)
