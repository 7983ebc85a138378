"""A PMU on a loopback socket, through the bridge and Mosquitto, into the running service."""

import signal
import socket
import threading
import time
from binascii import crc_hqx
from contextlib import suppress

import numpy as np
import pytest

from adapters.site_file.reader import parse_site
from tests.support.build import E_11, STARTER, balanced
from tests.support.c37118 import Pdc, Station
from tests.support.servers import TRIPWATCH, clean_environment, eventually, free_port, tripwatch

OFF, ON, CFG_2, CFG_3 = 1, 2, 5, 6
FIRST = Pdc([Station("North", 61, digitals=("52A",))])
# The same size, so that only STAT shows the change.
SECOND = Pdc([Station("North", 61, polar=False, digitals=("52A",))])


class Pmu(threading.Thread):
    """Answers commands for its own id code. Over TCP it cuts its frames in two, with rubbish between them."""

    def __init__(self, scheme):
        super().__init__(daemon=True)
        self.tcp, self.unasked = scheme.startswith("tcp"), scheme == "udp-listen"
        self.socket = socket.socket(type=socket.SOCK_STREAM if self.tcp else socket.SOCK_DGRAM)
        self.socket.bind(("127.0.0.1", 0))
        self.socket.settimeout(0.02)
        if self.tcp:
            self.socket.listen()
        self.peer = ("127.0.0.1", free_port()) if self.unasked else None
        self.data_port = free_port() if scheme == "tcp+udp" else None
        self.url = f"{scheme.removesuffix('+udp')}://127.0.0.1:{(self.peer or self.socket.getsockname())[1]}"
        self.state = FIRST, 100, 0, 1
        self.commands, self.link, self.sending, self.ended, self.hang_up = [], None, self.unasked, False, False
        self.start()

    def run(self):
        last = configured = time.time_ns() // 20_000_000
        while not self.ended:
            pdc, current_a, stat, closed = self.state
            with suppress(OSError):
                self.obey(pdc)
            ticks = np.arange(last + 1, time.time_ns() // 20_000_000 + 1)
            last += len(ticks)
            if self.sending and len(ticks):
                values = np.tile([*balanced(E_11), *balanced(current_a)], (len(ticks), 1))
                with suppress(OSError):
                    self.send_data(b"".join(pdc.data(ticks * 20_000, values, stat=stat, bits=closed)))
                    if self.unasked and last > configured + 25:
                        self.send(pdc.configuration())
                        configured = last
        for each in filter(None, (self.link, self.socket)):
            each.close()

    def obey(self, pdc):
        if self.tcp and not self.link:
            self.link = self.socket.accept()[0]
            self.link.settimeout(0.02)
        raw, self.peer = (self.link or self.socket).recvfrom(18)
        if raw[:2] in (b"\xaa\x41", b"\xaa\x42") and not crc_hqx(raw, 0xFFFF) and raw[5] == pdc.idcode:
            self.commands.append(command := raw[15])
            self.sending = command == ON or (self.sending and command != OFF)
            if command in (CFG_2, CFG_3):
                self.send(pdc.configuration(2 if command == CFG_2 else 3))
        elif self.tcp and not raw:
            self.drop()

    def drop(self):
        self.link.close()
        self.link, self.sending, self.hang_up = None, False, False

    def send_data(self, raw):
        if self.data_port:
            with socket.socket(type=socket.SOCK_DGRAM) as sender:
                sender.sendto(raw, ("127.0.0.1", self.data_port))
        else:
            self.send(raw)

    def send(self, raw):
        if not self.tcp:
            self.socket.sendto(raw, self.peer)
            return
        self.link.sendall(b"\xaa\x01\xffrubbish" + raw[:31])
        if self.hang_up:
            self.drop()
        else:
            self.link.sendall(raw[31:])


@pytest.fixture
def pmu(request):
    device = Pmu(getattr(request, "param", "tcp"))
    yield device
    device.ended = True
    device.join()


@pytest.fixture
def mapped(site_file):
    site_file.write_text(
        STARTER + "pmus: [{stream: north, terminal: T1-LV, digitals: [{channel: 52A, device: CB-T1-LV}]}]"
    )
    return site_file


def start_bridge(servers, pmu, broker):
    argv = [TRIPWATCH, "bridge", pmu.url, "--id", 7, "--stream", "north", "--broker", f"mqtt://127.0.0.1:{broker.port}"]
    argv += ["--local-port", pmu.data_port] if pmu.data_port else []
    return servers.start(argv, env=clean_environment())


def reads(service, current_a):
    eventually(lambda: service.get("/api/v1/report").json()["latest"]["T1-LV"]["i1_a"] == pytest.approx(current_a))


@pytest.mark.parametrize("pmu", ["tcp", "udp", "tcp+udp", "udp-listen"], indirect=True)
def test_a_device_reaches_the_service_across_a_change_of_configuration(servers, mapped, pmu):
    broker = servers.mosquitto()
    bridge = start_bridge(servers, pmu, broker)
    eventually(lambda: "is sending stream 7" in bridge.log)
    # Started later, it has only the retained configuration to go by.
    service = servers.tripwatch(mapped, broker)
    reads(service, 100)
    pmu.state = SECOND, 250, 1 << 10, 0
    reads(service, 250)
    assert service.get("/api/v1/rejected").json()["counts"] == {}
    events = service.get("/api/v1/events").json()["events"]
    assert [(event["value"], event["flag"]) for event in events] == [("open", None), ("closed", None)]
    assert bridge.stop(signal.SIGINT) == 0
    eventually(lambda: pmu.commands == [] if pmu.unasked else pmu.commands[-1] == OFF)
    assert set(pmu.commands) <= {OFF, ON, CFG_2}


def test_the_bridge_outlasts_its_device_and_its_broker(servers, mapped, pmu):
    broker = servers.mosquitto()
    bridge, service = start_bridge(servers, pmu, broker), servers.tripwatch(mapped, broker)
    reads(service, 100)
    pmu.hang_up = True
    eventually(lambda: "closed the connection" in bridge.log)
    pmu.state = FIRST, 150, 0, 1
    reads(service, 150)
    broker.stop(signal.SIGKILL)
    pmu.state = SECOND, 200, 1 << 10, 1
    servers.mosquitto(broker.port)
    reads(service, 200)
    assert bridge.stop() == 0


@pytest.mark.parametrize(("flags", "command"), [([], CFG_2), (["--cfg3"], CFG_3)])
def test_show_prints_rows_for_the_site_and_starts_no_data(pmu, flags, command):
    shown = tripwatch("bridge", pmu.url, "--id", 7, "--show", "--stream", "north", *flags).stdout
    (row,) = parse_site(STARTER + shown.replace("TERMINAL", "T1-LV")).pmus
    assert (row.station, row.voltages, row.currents) == ("61", ("VA", "VB", "VC"), ("IA", "IB", "IC"))
    assert "digital   1  52A" in shown
    assert set(pmu.commands) == {command}


def test_mistakes_are_named(pmu):
    for arguments, cause in [
        ([pmu.url, "--show", "--timeout-s", 0.3], "wrong --id"),
        ([f"tcp://127.0.0.1:{free_port()}", "--show"], "Connection refused"),
        (["http://127.0.0.1:1", "--show"], "should be tcp://"),
        ([pmu.url, "--stream", "a/b"], "--stream should be"),
    ]:
        done = tripwatch("bridge", *arguments)
        assert (done.returncode, cause in done.stderr, "Traceback" in done.stderr) == (1, True, False), done.stderr
