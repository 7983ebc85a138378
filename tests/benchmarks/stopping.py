"""How long SIGTERM takes with an incident open, when the servers around the service answer and when they hang."""

import signal
import socket
import tempfile
import time
from contextlib import closing
from pathlib import Path

from tests.benchmarks.figures import Figure
from tests.support.live_grid import LiveGrid, incidents_of, site_text
from tests.support.servers import Servers, eventually

_RUNS = 3


def _stop_s(hanging):
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(Servers(Path(folder))) as servers,
        # It lets a client connect, and never answers.
        socket.create_server(("127.0.0.1", 0)) as mute,
    ):
        site_file, broker = Path(folder, "site.yaml"), servers.mosquitto()
        site_file.write_text(site_text())
        outputs = ("influx_url", "alertmanager_url", "webhook_url") if hanging else ()
        urls = dict.fromkeys(outputs, f"http://127.0.0.1:{mute.getsockname()[1]}")
        grid, service = LiveGrid(servers, broker), servers.tripwatch(site_file, broker, **urls)
        grid.start("overreach")
        eventually(lambda: incidents_of(service))
        if hanging:
            broker.popen.send_signal(signal.SIGSTOP)
        began_s = time.perf_counter()
        assert service.stop() == 0, service.log
        took_s = time.perf_counter() - began_s
        broker.popen.send_signal(signal.SIGCONT)
        return took_s


def stop(options):
    for name, hanging in (("SIGTERM", False), ("SIGTERM while the broker and all three outputs hang", True)):
        yield Figure(name, max(_stop_s(hanging) for _ in range(_RUNS)), "s", f"the longest of {_RUNS}", most=10)
