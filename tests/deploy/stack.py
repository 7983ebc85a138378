"""Runs compose.yaml's services as plain processes: its paths become temporary ones, and its hosts loopback ports."""

import re
import shutil
import ssl
import subprocess
import sys

import httpx
import paho.mqtt.client as paho
import yaml

from tests.support.build import ROOT
from tests.support.servers import TRIPWATCH, clean_environment, eventually, free_port, program

DEPLOY = ROOT / "deploy"
COMPOSE = yaml.safe_load((DEPLOY / "compose.yaml").read_text())
SERVICES = COMPOSE["services"]
DOCKERFILE = (DEPLOY / "Dockerfile").read_text()
IMAGE_SETTINGS = dict(re.findall(r"^ENV (TRIPWATCH_\w+)=(\S+)$", DOCKERFILE, re.MULTILINE))
_PORTS = {"8883", "1883", "8443", "8086", "9090", "9093"}


def run(*argv, **options):
    return subprocess.run(list(map(str, argv)), capture_output=True, text=True, timeout=120, check=False, **options)


def succeed(*argv, **options):
    done = run(*argv, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def fresh_copy(folder):
    """Without what a user may have made in their own clone."""
    shutil.copytree(DEPLOY, folder / "deploy", ignore=shutil.ignore_patterns(".env", "secrets", "site"))
    shutil.copytree(ROOT / "config/examples", folder / "config/examples")
    program("openssl")
    return folder / "deploy"


class Stack:
    def __init__(self, servers):
        self.servers, self.folder = servers, fresh_copy(servers.folder)
        self.ports = {port: free_port() for port in _PORTS}
        self.prepare("init", "grid.example.org")
        self.tls = ssl.create_default_context(cafile=self.folder / "secrets/ca_cert")
        # The default from Python 3.13 on.
        self.tls.verify_flags |= ssl.VERIFY_X509_STRICT
        self.https = servers.others.enter_context(httpx.Client(verify=self.tls, trust_env=False, timeout=20))
        for service in ("mosquitto", "prometheus", "alertmanager"):
            for path in (self.folder / service).iterdir():
                path.write_text(self.moved(service, path.read_text()))

    def prepare(self, *arguments, **options):
        return succeed(sys.executable, self.folder / "prepare.py", *arguments, **options).strip()

    def secret(self, name):
        return (self.folder / "secrets" / name).read_text().strip()

    def moved(self, service, text):
        """Only what the service is given is moved, so a missing mount or secret fails as it would in a container."""
        places = {}
        for name in SERVICES[service].get("secrets", ()):
            places[f"/run/secrets/{name}"] = self.folder / COMPOSE["secrets"][name]["file"]
        for source, target, *_ in (volume.split(":") for volume in SERVICES[service]["volumes"]):
            places[target] = self.folder / (source if source.startswith(".") else f"volumes/{source}")
            places[target].mkdir(parents=True, exist_ok=True)
        text = re.sub(rf"(?<![\w/])({'|'.join(places)})\b", lambda found: str(places[found[1]]), text)
        text = re.sub(r"listener (\d+) 0.0.0.0", lambda found: f"listener {self.ports[found[1]]} 127.0.0.1", text)
        text = re.sub(r"\$\{PUBLIC_HOST:[^}]*\}", (self.folder / ".env").read_text().split("=")[1].strip(), text)
        hosts = "|".join([*SERVICES, "0.0.0.0"])
        return re.sub(rf"\b(?:{hosts}):(\d+)", lambda found: f"127.0.0.1:{self.ports[found[1]]}", text)

    def _command(self, service):
        return [self.moved(service, word) for word in SERVICES[service]["command"]]

    def mosquitto(self):
        config = self.folder / "mosquitto/mosquitto.conf"
        # Started by root, it would become a user who cannot enter the temporary folder.
        config.write_text("user root\n" + config.read_text().removeprefix("user root\n"))
        name, *flags = self._command("mosquitto")
        return self.servers.start([program(name), *flags], self.ports["8883"]).listening()

    def alertmanager(self):
        return self._ready([program("prometheus-alertmanager"), *self._command("alertmanager")], "9093")

    def prometheus(self):
        # Its first alerts may come before it has found Alertmanager, and would be repeated only after a minute.
        hasty = "--rules.alert.resend-delay=1s"
        return self._ready([program("prometheus"), *self._command("prometheus"), hasty], "9090")

    def _ready(self, argv, port):
        server = self.servers.start(argv, self.ports[port]).listening()
        eventually(lambda: server.get("/-/ready").status_code == 200)
        return server

    def environment(self):
        settings = IMAGE_SETTINGS | SERVICES["tripwatch"]["environment"]
        return clean_environment() | {name: self.moved("tripwatch", value) for name, value in settings.items()}

    def add_scrape_token(self):
        token = succeed(TRIPWATCH, "token", "add", "prometheus", env=self.environment())
        self.prepare("store", "prometheus_token", input=token)
        self.https.headers["Authorization"] = f"Bearer {token.strip()}"

    def tripwatch_argv(self):
        words = yaml.safe_load(re.search(r"^CMD (.*)", DOCKERFILE, re.MULTILINE)[1])
        return [TRIPWATCH, *(self.moved("tripwatch", word) for word in words)]

    def tripwatch(self):
        service = self.servers.start(self.tripwatch_argv(), self.ports["8443"], self.environment()).listening()
        eventually(lambda: self.get("/readyz").status_code == 200)
        return service

    def get(self, path, **parameters):
        return self.https.get(f"https://127.0.0.1:{self.ports['8443']}{path}", params=parameters)

    def login(self, name, password, tls=True):
        self.servers.clients.append(Login(self.ports["8883" if tls else "1883"], name, password, tls and self.tls))
        return self.servers.clients[-1]


class Login:
    """An MQTT 5 client, which is told when it is refused."""

    def __init__(self, port, name, password, tls):
        self.topics, self._answers = [], {}
        self.mqtt = paho.Client(paho.CallbackAPIVersion.VERSION2, protocol=paho.MQTTv5)
        self.mqtt.username_pw_set(name, password)
        if tls:
            self.mqtt.tls_set_context(tls)
        self.mqtt.on_connect = lambda _, __, ___, reason, ____: self._answers.update(connect=reason)
        self.mqtt.on_publish = self.mqtt.on_subscribe = lambda _, __, mid, code, ___: self._answers.update({mid: code})
        self.mqtt.on_message = lambda _, __, message: self.topics.append(message.topic)
        self.mqtt.connect("127.0.0.1", port)
        self.mqtt.loop_start()
        self.accepted = not self._answer("connect").is_failure

    def _answer(self, key):
        return eventually(lambda: [self._answers[key]])[0]

    def publishes(self, topic, payload="{}", retain=False):
        return not self._answer(self.mqtt.publish(topic, payload, qos=1, retain=retain).mid).is_failure

    def subscribe(self, topic):
        self._answer(self.mqtt.subscribe(topic, qos=1)[1])
        return self
