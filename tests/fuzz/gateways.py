"""Fuzzes the gateways' parsers: python -m tests.fuzz.gateways -len_control=0 -max_len=300 -max_total_time=60"""

import json
import sys
import warnings

import atheris
import numpy as np

with atheris.instrument_imports(include=["adapters.gateways"]):
    import adapters.gateways.sparkplug  # noqa: F401
    from adapters.feeds import Feeds  # noqa: F401

from tests.adapters.gateways.test_bad_input import sound
from tests.adapters.gateways.test_frames import LOAD, parts, poll, tags
from tests.adapters.gateways.test_json import pivot
from tests.support.gateways import Edge, Rig, example, metric, ms, neuron

SITE, EDGE = example("stamps: device", "stamps: device\n    request_rebirth: true"), Edge()
SAMPLES = [
    EDGE.born(),
    EDGE.send("DBIRTH", "51-F1", 0, metric("PTOC1", [metric("Op", False)], 0, alias=1), metric("A/B", 9, datatype=1)),
    EDGE.send("DDATA", "51-F1", 1, metric(1, [metric("Op", True, quality=192, historical=False)], 1)),
    tags(EDGE, 1, parts(LOAD)),
    EDGE.send("DDEATH", "F2", 2),
    EDGE.send("NDEATH", None, 2),
    poll(1, LOAD),
    neuron("t1", "slow", 1, tags=[{"name": "Status", "value": 8, "q": 0, "t": ms(1)}, {"name": "Tap", "value": 3}]),
    pivot("S_2367_0_1_14", "SpsTyp", 1, stVal=1),
    ("rtu/7/report", {"points": [{"id": 12, "v": "1", "ts": ms(1), "q": "OK"}]}, 1),
]


def one(data):
    choices, rig = atheris.FuzzedDataProvider(data), Rig(SITE)
    for _ in range(8):
        topic, body, _ = choices.PickValueInList(SAMPLES)
        raw = bytearray(body if isinstance(body, bytes) else json.dumps(body).encode())
        for _ in range(choices.ConsumeIntInRange(0, 3)):
            at = choices.ConsumeIntInRange(0, len(raw))
            raw[at : at + choices.ConsumeIntInRange(0, 6)] = choices.ConsumeBytes(choices.ConsumeIntInRange(0, 6))
        rig.send((topic, bytes(raw), rig.now_s + choices.ConsumeIntInRange(0, 20) / 2))
    sound(rig.send((topic, data, 0)).wait(5))
    assert not (np.abs(rig.frames.phasors) > 2e7).any()


if __name__ == "__main__":
    warnings.simplefilter("error")
    atheris.Setup(sys.argv, one)
    atheris.Fuzz()
