"""Gateways' messages, and a way to feed them in virtual time. The protobuf here is written without the library."""

import base64
import json
import struct

from adapters.feeds import Feeds
from adapters.message import Message
from adapters.site_file.reader import parse_site
from engine.basics.inputs import Frames
from tests.support.build import ROOT, stamp, us

EXAMPLE = (ROOT / "config/examples/gateways.yaml").read_text()


def example(old="", new=""):
    assert old in EXAMPLE
    return parse_site(EXAMPLE.replace(old, new, 1))


def ms(seconds):
    return us(seconds) // 1000


def varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def field(number, value):
    if value is None:
        return b""
    if isinstance(value, float):
        return varint(number << 3 | 1) + struct.pack("<d", value)
    if isinstance(value, int):
        return varint(number << 3) + varint(value)
    raw = value.encode() if isinstance(value, str) else value
    return varint(number << 3 | 2) + varint(len(raw)) + raw


def metric(name, value, at_s=None, alias=None, datatype=None, historical=None, quality=None):
    """A number for a name is an alias alone, and a list for a value is a template."""
    name, alias = (None, name) if isinstance(name, int) else (name, alias)
    if isinstance(value, list):
        held = field(18, b"".join(field(2, member) for member in value))
    else:
        held = field(7, True) if value is None else field({bool: 14, float: 13, int: 10, str: 15}[type(value)], value)
    properties = None if quality is None else field(1, "Quality") + field(2, field(1, 3) + field(3, quality))
    parts = {1: name, 2: alias, 3: None if at_s is None else ms(at_s), 4: datatype, 5: historical, 9: properties}
    return b"".join(field(*part) for part in parts.items()) + held


def payload(at_s, seq, *metrics):
    return field(1, ms(at_s)) + b"".join(field(2, one) for one in metrics) + field(3, seq)


def bd_seq(number):
    return field(1, "bdSeq") + field(4, 8) + field(11, number)


class Edge:
    """A Sparkplug edge node. Each call gives a topic, a payload and a time."""

    def __init__(self, name="edge1"):
        self.name, self.seq = name, 0

    def send(self, kind, device, at_s, *metrics):
        self.seq = 0 if kind == "NBIRTH" else (self.seq + 1) % 256
        topic = "/".join(filter(None, ["spBv1.0/Plant", kind, self.name, device]))
        return topic, payload(at_s, None if kind == "NDEATH" else self.seq, *metrics), at_s

    def born(self, at_s=0, session=0):
        return self.send("NBIRTH", None, at_s, bd_seq(session))


def neuron(node, group, at_s, **body):
    return f"/neuron/mqtt/{node}/{group}", {"node": node, "group": group, "timestamp": ms(at_s), **body}, at_s


def captured(topic, body, at_s):
    held = {"payload_base64": base64.b64encode(body).decode()} if isinstance(body, bytes) else {"payload": body}
    return {"tst": stamp(at_s + 0.04), "topic": topic, **held}


class Rig:
    def __init__(self, site=None, state=None):
        self.site = site or example()
        self.feeds = Feeds(self.site)
        self.feeds.restore(json_state(state or {}))
        self.events, self.measurements, self.rejections, self.requests, self.state = [], [], [], [], {}
        self.frames, self.now_s = Frames.empty(), 0

    def send(self, *sent, retained=False):
        for topic, body, at_s in sent:
            raw = body if isinstance(body, bytes) else json.dumps(body).encode()
            self.now_s = max(self.now_s, at_s)
            self._step([Message(topic, raw, us(self.now_s), retained)])
        return self

    def wait(self, seconds):
        self.now_s += seconds
        self._step([])
        return self

    def _step(self, messages):
        inputs = self.feeds.decode(messages, us(self.now_s))
        self.events += inputs.events
        self.measurements += inputs.measurements
        self.rejections += inputs.rejections
        self.frames = Frames.joined([self.frames, inputs.frames])
        self.requests += self.feeds.take_requests()
        self.state |= self.feeds.take_state()

    @property
    def told(self):
        """Each event's value, time, and whether it is a state or flagged."""
        return [(e.value, round((e.time_us - us(0)) / 1e6, 6), "state" if e.retained else e.flag) for e in self.events]

    @property
    def reasons(self):
        return [rejection.reason for rejection in self.rejections]


def json_state(state):
    """As the store gives it back."""
    return {key: json.loads(json.dumps(body)) for key, body in state.items()}
