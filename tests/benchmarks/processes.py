"""The `tripwatch` command as a user starts it: how soon it answers, and what it takes in through Mosquitto."""

import json
import os
import re
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path
from unittest.mock import patch

import psutil

from adapters.message import wall_clock_us
from engine.basics.clock import SECOND_US
from tests.benchmarks.figures import Figure
from tests.benchmarks.grid import DELAY_US, RATE_HZ, Traffic, site_tables, spread_faults
from tests.support.build import E_132, ROOT, STARTER, balanced, capture_bytes, stream
from tests.support.servers import Servers, tripwatch

# At 50 frames a second, most of what one bare subscriber can take.
_TERMINALS = 200
_FRAMES_AT_ONCE = 5


def _packet(kind, body):
    """An MQTT 3.1.1 packet. A client library would publish more slowly than the subscribers read."""
    head, rest = [kind], len(body)
    while rest >= 128:
        rest, low = divmod(rest, 128)
        head.append(low | 128)
    return bytes([*head, rest]) + body


def _published(messages):
    return b"".join(
        _packet(0x30 | m.retained, len(m.topic).to_bytes(2) + m.topic.encode() + m.payload) for m in messages
    )


def _send(port, seconds):
    """Publishes the grid's traffic as it happens, with one fault."""
    traffic = Traffic(_TERMINALS, wall_clock_us(), spread_faults(_TERMINALS, 1, 3, 4))
    # The short circuit is solved now, and not in mid-stream.
    traffic.phasors(3 * RATE_HZ, 1)
    with socket.create_connection(("127.0.0.1", port)) as connection:
        connection.sendall(_packet(0x10, b"\0\4MQTT\4\2\0\0\0\0"))
        connection.recv(4)
        for first in range(0, seconds * RATE_HZ, _FRAMES_AT_ONCE):
            packets = _published(traffic.events(first, _FRAMES_AT_ONCE) + traffic.json(first, _FRAMES_AT_ONCE))
            time.sleep(max(traffic.time_us(first + _FRAMES_AT_ONCE) + DELAY_US - wall_clock_us(), 0) / SECOND_US)
            connection.sendall(packets)
        connection.sendall(_packet(0xE0, b""))


def _bare_s(broker, seconds, count):
    argv = [sys.executable, "-m", "tests.benchmarks.baselines", str(broker.port), str(count)]
    with subprocess.Popen(argv, stdout=subprocess.PIPE, cwd=ROOT) as subscriber:
        try:
            subscriber.stdout.readline()
            _send(broker.port, seconds)
            return float(subscriber.communicate(timeout=600)[0])
        finally:
            subscriber.kill()


def _through_service(servers, broker, seconds, count):
    """The frames computed and the CPU time, with all that it does by default: publishing results too."""
    site = servers.folder / "site.yaml"
    site.write_text(json.dumps(site_tables(_TERMINALS)))
    service = servers.tripwatch(site, broker)
    process = psutil.Process(service.popen.pid)
    before_s = sum(process.cpu_times()[:2])
    _send(broker.port, seconds)

    # Until the count stands still. A service that falls far behind sheds frames, and those do not count.
    frames, before = 0, None
    while frames not in (count, before):
        time.sleep(2)
        before, spent_s = frames, sum(process.cpu_times()[:2]) - before_s
        frames = float(re.search(r"^tripwatch_frames_total (\S+)", service.get("/metrics").text, re.MULTILINE)[1])
    assert service.get("/api/v1/report").json()["incidents"], f"the fault was missed:\n{service.log}"
    return frames, spent_s


def mosquitto(options):
    """Each is sent the same stream in turn. A rate is messages for each second of the subscriber's own CPU time."""
    count = _TERMINALS * RATE_HZ * options.seconds
    with tempfile.TemporaryDirectory() as folder, closing(Servers(Path(folder))) as servers:
        broker = servers.mosquitto(settings="allow_anonymous true\nmax_queued_messages 0")
        bare_s = _bare_s(broker, options.seconds, count)
        frames, service_s = _through_service(servers, broker, options.seconds, count)
    rate, bare_rate = frames / service_s, count / bare_s
    detail = f"{rate:,.0f} frames a second, with {count - frames:,.0f} lost; the subscriber {bare_rate:,.0f}"
    name = "JSON, a frame a message through Mosquitto, beside a bare aiomqtt subscriber"
    yield Figure(name, rate / bare_rate, "of its rate", detail, least=0.6)


def start(_):
    """The median of five runs. An installed copy has its bytecode, so the first run may write it."""
    with tempfile.TemporaryDirectory() as folder, patch.dict(os.environ, PYTHONPYCACHEPREFIX=folder):
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
        Path(folder, "site.yaml").write_text(STARTER)
        Path(folder, "capture.jsonl").write_bytes(
            capture_bytes(stream("L1-North", (10, balanced(E_132), balanced(90))))
        )
        for arguments in ["--help"], ["replay", "site.yaml", "capture.jsonl"]:
            tripwatch(*arguments, cwd=folder)
            runs_s = []
            for _ in range(5):
                began_s, before_s = time.monotonic(), sum(os.times()[2:4])
                tripwatch(*arguments, cwd=folder).check_returncode()
                runs_s.append((time.monotonic() - began_s, sum(os.times()[2:4]) - before_s))
            wall_s, cpu_s = map(statistics.median, zip(*runs_s, strict=True))
            yield Figure(f"tripwatch {' '.join(arguments)}", wall_s, "s", f"{cpu_s:.2f} s of CPU time", most=1)
