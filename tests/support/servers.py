"""Real servers on loopback."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import httpx
import paho.mqtt.client as paho
import pytest

TRIPWATCH = str(Path(sys.executable).with_name("tripwatch"))
http = httpx.Client(trust_env=False, timeout=20)


def program(name):
    path = shutil.which(name, path=os.pathsep.join([os.environ["PATH"], "/usr/sbin", "/usr/local/sbin"]))
    if not path:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"{name} is not installed")
    return path


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def eventually(condition, patience_s=60):
    """Polls until the condition gives something true. The patience only ends a test that would hang."""
    deadline, last = time.monotonic() + patience_s, None
    while time.monotonic() < deadline:
        try:
            if last := condition():
                return last
        except (OSError, httpx.TransportError, LookupError) as error:
            last = error
        time.sleep(0.1)
    raise AssertionError(f"never came true; last saw {last!r}")


def clean_environment(**settings):
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("TRIPWATCH_")}
    return inherited | {f"TRIPWATCH_{name.upper()}": str(value) for name, value in settings.items()}


def tripwatch(*arguments, cwd=None, stdin=None, **settings):
    argv, env = [TRIPWATCH, *map(str, arguments)], clean_environment(**settings)
    return subprocess.run(argv, capture_output=True, text=True, env=env, cwd=cwd, stdin=stdin, timeout=120, check=False)


class Process:
    def __init__(self, argv, log, port=None, env=None):
        self.log_path, self.port = log, port
        self.url = f"http://127.0.0.1:{port}"
        with log.open("ab") as output:
            self.popen = subprocess.Popen(list(map(str, argv)), stdout=output, stderr=output, env=env, cwd=log.parent)

    @property
    def log(self):
        return self.log_path.read_text()

    def listening(self):
        def connects():
            assert self.popen.poll() is None, self.log
            socket.create_connection(("127.0.0.1", self.port)).close()
            return True

        eventually(connects)
        return self

    def get(self, path, **parameters):
        return http.get(self.url + path, params=parameters)

    def stop(self, how=signal.SIGTERM):
        self.popen.send_signal(how)
        return self.popen.wait(60)


class Client:
    """A plain MQTT client, as a device or a control centre would use."""

    def __init__(self, port, subscribe=None):
        self.received = []
        self.mqtt = paho.Client(paho.CallbackAPIVersion.VERSION2)
        self.mqtt.on_message = lambda _, __, m: self.received.append((m.topic, json.loads(m.payload), m.retain))
        subscribed = []
        self.mqtt.on_subscribe = lambda *_: subscribed.append(True)
        self.mqtt.connect("127.0.0.1", port)
        self.mqtt.loop_start()
        if subscribe:
            self.mqtt.subscribe(subscribe, qos=1)
            eventually(lambda: subscribed)

    def publish(self, topic, payload, retain=False):
        raw = payload if isinstance(payload, bytes) else json.dumps(payload)
        self.mqtt.publish(topic, raw, qos=1, retain=retain).wait_for_publish(20)

    def play(self, lines):
        for entry in lines:
            self.publish(entry["topic"], entry["payload"], bool(entry.get("retain")))

    def last(self, topic):
        return [payload for name, payload, _ in self.received if name == topic][-1]


class Servers:
    def __init__(self, folder):
        self.folder = folder
        self.processes = []
        self.clients = []
        self.others = ExitStack()

    def start(self, argv, port=None, env=None):
        log = self.folder / f"{Path(argv[0]).name}-{len(self.processes)}.log"
        self.processes.append(Process(argv, log, port, env))
        return self.processes[-1]

    def client(self, broker, subscribe=None):
        self.clients.append(Client(broker.port, subscribe))
        return self.clients[-1]

    def mosquitto(self, port=None, settings="allow_anonymous true"):
        port = port or free_port()
        config = self.folder / f"mosquitto-{port}.conf"
        config.write_text(f"user root\nlistener {port} 127.0.0.1\n{settings}\n")
        return self.start([program("mosquitto"), "-c", config], port).listening()

    def victoria_metrics(self, port=None):
        port = port or free_port()
        flags = [f"-httpListenAddr=127.0.0.1:{port}", f"-storageDataPath={self.folder}/vm", "-retentionPeriod=100y"]
        return self.start([program("victoria-metrics"), *flags], port).listening()

    def influxdb(self):
        port, config = free_port(), self.folder / "influxdb.conf"
        config.write_text(
            f'reporting-enabled = false\nreporting-disabled = true\nbind-address = "127.0.0.1:{free_port()}"\n'
            f'[meta]\ndir = "{self.folder}/meta"\n[data]\ndir = "{self.folder}/idata"\nwal-dir = "{self.folder}/wal"\n'
            f'[http]\nbind-address = "127.0.0.1:{port}"\n'
        )
        return self.start([program("influxd"), "-config", config], port).listening()

    def prometheus(self, target):
        port, config = free_port(), self.folder / "prometheus.yml"
        job = {"job_name": "tripwatch", "static_configs": [{"targets": [f"127.0.0.1:{target.port}"]}]}
        config.write_text(json.dumps({"global": {"scrape_interval": "1s"}, "scrape_configs": [job]}))
        flags = [f"--config.file={config}", f"--web.listen-address=127.0.0.1:{port}"]
        server = self.start([program("prometheus"), *flags, f"--storage.tsdb.path={self.folder}/tsdb"], port)
        eventually(lambda: server.get("/-/ready").status_code == 200)
        return server

    def alertmanager(self, port=None, config=None):
        port, path = port or free_port(), self.folder / "alertmanager.yml"
        path.write_text(json.dumps(config or {"route": {"receiver": "nobody"}, "receivers": [{"name": "nobody"}]}))
        flags = [f"--config.file={path}", f"--web.listen-address=127.0.0.1:{port}", f"--storage.path={self.folder}/am"]
        server = self.start([program("prometheus-alertmanager"), *flags, "--cluster.listen-address="], port)
        eventually(lambda: server.get("/-/ready").status_code == 200)
        return server

    def tripwatch(self, site, broker=None, ready=True, data="data", **settings):
        port = free_port()
        argv = [TRIPWATCH, "run", site, "--listen", f"127.0.0.1:{port}", "--data", self.folder / data]
        if broker:
            argv += ["--broker", broker if isinstance(broker, str) else f"mqtt://127.0.0.1:{broker.port}"]
        service = self.start(argv, port, clean_environment(**settings)).listening()
        if ready:
            eventually(lambda: service.get("/readyz").status_code == 200)
        return service

    def close(self):
        self.others.close()
        for client in self.clients:
            client.mqtt.disconnect()
            client.mqtt.loop_stop()
        for process in self.processes:
            process.stop(signal.SIGKILL)
