"""A Ray cluster of two nodes on loopback, in a process of its own: `python -m tests.support.ray_cluster FOLDER`."""

import os
import secrets
import signal
import sys
import tempfile
from pathlib import Path

from tests.support.servers import TRIPWATCH, clean_environment, eventually, free_port

_ROOT = Path(__file__).parents[2]


def on_ray(servers, site_file, broker, *flags, **settings):
    port = free_port()
    argv = [TRIPWATCH, "run", site_file, "--listen", f"127.0.0.1:{port}", "--data", servers.folder / "sharded"]
    argv += ["--broker", f"mqtt://127.0.0.1:{broker.port}", *flags]
    service = servers.start(argv, port, clean_environment(output_prefix="sharded", **settings)).listening()
    eventually(lambda: service.get("/readyz").status_code == 200)
    return service


def two_nodes(servers, monkeypatch):
    """Each has one CPU. Returns the head's address and the process; services that start later get its token."""
    monkeypatch.setenv("RAY_AUTH_MODE", "token")
    monkeypatch.setenv("RAY_AUTH_TOKEN", secrets.token_hex(32))
    # A socket's path must be short.
    folder = Path(servers.others.enter_context(tempfile.TemporaryDirectory(prefix="ray-", ignore_cleanup_errors=True)))
    monkeypatch.setenv("RAY_TMPDIR", str(folder))
    argv = [sys.executable, "-m", "tests.support.ray_cluster", folder]
    cluster = servers.start(argv, env=os.environ | {"PYTHONPATH": str(_ROOT)})
    servers.others.callback(cluster.stop)

    def address():
        assert cluster.popen.poll() is None, cluster.log
        return (folder / "address").read_text()

    return eventually(address, 120), cluster


def _serve(folder):
    from adapters.cluster.runtime import LOOPBACK, keep_ray_private

    keep_ray_private()
    from ray.cluster_utils import Cluster

    options = {"num_cpus": 1, "node_ip_address": LOOPBACK, "resources": {"TPU": 0}, "include_dashboard": False}
    cluster = Cluster(initialize_head=True, head_node_args=options | {"no_monitor": True})
    try:
        cluster.add_node(**options)
        signal.signal(signal.SIGTERM, lambda *_: sys.exit())
        (folder / "address").write_text(cluster.address)
        while True:
            signal.pause()
    finally:
        cluster.shutdown()


if __name__ == "__main__":
    _serve(Path(sys.argv[1]))
