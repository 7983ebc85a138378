"""What the gateways' formats cost to decode, in CPU time: python -m tests.benchmarks.gateways"""

import json
import time

from adapters.feeds import Feeds
from adapters.message import Message
from adapters.site_file.reader import parse_site
from tests.adapters.gateways.test_bad_input import excesses
from tests.adapters.gateways.test_frames import LOAD, parts, poll, tags
from tests.support.build import phasors, us
from tests.support.gateways import EXAMPLE, Edge, example

COUNT, PER_STEP = 4000, 200


def cost_us(site, sent):
    messages = [
        Message(topic, body if isinstance(body, bytes) else json.dumps(body).encode(), us(at_s))
        for topic, body, at_s in sent
    ]
    best_s = float("inf")
    for _ in range(5):
        feeds, started_s = Feeds(site), time.process_time()
        for start in range(0, len(messages), PER_STEP):
            step = messages[start : start + PER_STEP]
            feeds.decode(step, step[-1].arrival_us)
        best_s = min(best_s, time.process_time() - started_s)
    return 1e6 * best_s / len(messages)


def main():
    times_s, edge = [n / 50 for n in range(COUNT)], Edge()
    site, bare = example(", voltage_from: Incomer"), EXAMPLE.partition("\ngateways:")[0]

    def native(terminal, v=LOAD[:3]):
        return [(f"grid/phasors/{terminal}", phasors(at_s, v, LOAD[3:]), at_s) for at_s in times_s]

    sharing = [message for pair in zip(native("Incomer"), native("F1", ()), strict=True) for message in pair]
    plain = parse_site(bare.replace(", voltage_from: Incomer", ""))
    for name, one, sent in [
        ("native, no gateways", plain, native("Incomer")),
        ("native, beside gateways", site, native("Incomer")),
        ("native, its relay behind a gateway", site, native("F2")),
        ("half currents only", plain, sharing),
        ("half currents only, with voltage_from", parse_site(bare), sharing),
        ("Sparkplug, 12 tags", site, [tags(edge, at_s, parts(LOAD)) for at_s in times_s]),
        ("Neuron, 12 tags", site, [poll(at_s, LOAD) for at_s in times_s]),
    ]:
        print(f"{name:40} {cost_us(one, sent):7.1f} us a message")
    slowest_us = max(cost_us(site, [(topic, raw, 0)]) for topic, raw, _ in excesses())
    print(f"{'slowest refusal at a limit':40} {slowest_us / 1000:7.1f} ms")


if __name__ == "__main__":
    main()
