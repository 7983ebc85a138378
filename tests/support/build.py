"""Small sites and captures, and a way to run them in virtual time."""

import cmath
import io
import json
import math
from pathlib import Path

import pytest

from adapters.site_file.reader import parse_site
from engine.basics.clock import rfc3339
from service.replay import replay

ROOT = Path(__file__).parents[2]
START_US = 1_780_000_000_000_000
E_132, E_11 = 132e3 / math.sqrt(3), 11e3 / math.sqrt(3)
STARTER = (ROOT / "config/examples/starter.yaml").read_text()


def shared(path):
    found = ROOT.parent / "shared" / path
    if not found.exists():
        pytest.skip(f"the field recordings are not beside the project ({path})")
    return found


def starter(*alarm_rules):
    return parse_site(STARTER + "".join(f"  - {rule}\n" for rule in alarm_rules))


def us(seconds):
    return START_US + round(seconds * 1e6)


def stamp(seconds):
    return rfc3339(us(seconds))


def rect(magnitude, degrees=0):
    return cmath.rect(magnitude, math.radians(degrees))


def balanced(magnitude, degrees=0):
    return [rect(magnitude, degrees - 120 * phase) for phase in range(3)]


def phasors(at_s, v=(), i=(), **extra):
    named = [*zip(("va", "vb", "vc"), v, strict=False), *zip(("ia", "ib", "ic", "in"), i, strict=False)]
    return {"time": stamp(at_s), **{k: [float(abs(x)), math.degrees(cmath.phase(x))] for k, x in named}, **extra}


def line(topic, payload, arrival_s, retain=0):
    return {"tst": stamp(arrival_s), "topic": f"grid/{topic}", "retain": retain, "payload": payload}


def frame(terminal, at_s, v=(), i=(), **extra):
    return line(f"phasors/{terminal}", phasors(at_s, v, i, **extra), at_s + 0.04)


def event(device, at_s, signal, value, late_s=0.05, retain=0, **extra):
    payload = {"time": stamp(at_s), "signal": signal, "value": value, **extra}
    return line(f"events/{device}", payload, at_s + late_s, retain)


def reading(transformer, at_s, **values):
    return line(f"measurements/{transformer}", {"time": stamp(at_s), **values}, at_s + 0.5)


def stream(terminal, *stretches, step_s=0.1):
    """Each stretch is (seconds, voltages, currents), and follows on from the one before."""
    lines = []
    for seconds, v, i in stretches:
        lines += [frame(terminal, (len(lines) + n) * step_s, v, i) for n in range(round(seconds / step_s))]
    return lines


def capture_bytes(lines):
    return "".join(json.dumps(entry) + "\n" for entry in lines).encode()


def run(site, lines):
    in_order = sorted(lines, key=lambda entry: entry.get("tst", ""))
    return replay(site, io.BytesIO(capture_bytes(in_order)))


def alarms(report, code):
    return [alarm for alarm in report["alarms"] if alarm["code"] == code]
