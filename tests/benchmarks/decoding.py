"""What decoding alone costs for 1,000 terminals, beside `json.loads`: python -m tests.benchmarks.decoding"""

import json
import time

import numpy as np

from adapters.message import Message
from adapters.payloads.decoder import Decoder
from config.site import Site
from tests.support.build import E_11, balanced, phasors, us
from tests.support.c37118 import pdcs

TERMINALS = [f"T{n}" for n in range(1000)]
FRAMES = 10


def cpu_s(work):
    def once():
        started = time.process_time()
        work()
        return time.process_time() - started

    return min(once() for _ in range(9))


def binary(**form):
    """The configurations, and then the data."""
    six = [*balanced(E_11, 12.3), *balanced(123.4, -20)]
    times_us, configurations, messages = [us(n / 50) for n in range(FRAMES)], [], []
    for name, pdc in pdcs(TERMINALS, **form).items():
        payloads = pdc.data(times_us, np.tile(six, (FRAMES, len(pdc.stations))))
        configurations.append(Message(f"grid/c37118/{name}", pdc.configuration(), us(0)))
        messages += [Message(f"grid/c37118/{name}", payload, us(1)) for payload in payloads]
    return configurations, messages


def main():
    terminals, streams = [{"id": name, "bus": "B"} for name in TERMINALS], [{"stream": s} for s in pdcs(TERMINALS, 1)]
    site = Site(version=1, frequency_hz=50, buses=[{"id": "B", "kv": 11}], terminals=terminals, pmus=streams)
    items = [phasors(n / 50, balanced(E_11, 12.3), balanced(123.4, -20), frequency_hz=50.01) for n in range(FRAMES)]
    items = json.loads(json.dumps(items), parse_float=lambda text: round(float(text), 3))

    def text(payloads):
        return [Message(f"grid/phasors/{t}", json.dumps(p).encode(), us(1)) for t in TERMINALS for p in payloads]

    arrays, count = text([items]), FRAMES * len(TERMINALS)
    loads_s = cpu_s(lambda: all(json.loads(message.payload) for message in arrays))
    print(f"{'json.loads alone':32}{loads_s / count * 1e6:6.2f} us a frame")
    for name, (first, messages) in {
        "JSON arrays": ([], arrays),
        "JSON, one frame a message": ([], text(items)),
        "JSON arrays with other keys": ([], text([[item | {"seq": 1} for item in items]])),
        "C37.118, float polar": binary(),
        "C37.118, integer rectangular": binary(floating=False, polar=False, float_frequency=False),
        "C37.118, one PMU a stream": binary(per_stream=1),
    }.items():
        decoder = Decoder(site)
        assert len(decoder.decode(first + messages).frames) == count
        spent_s = cpu_s(lambda decoder=decoder, messages=messages: decoder.decode(messages))
        print(f"{name:32}{spent_s / count * 1e6:6.2f} us a frame, {loads_s / spent_s:5.1f} times its rate")


if __name__ == "__main__":
    main()
