"""A whole incident from one PDC: phasors, trips and breaker positions, through a capture."""

import numpy as np
import pytest

from adapters.capture import CaptureWriter
from adapters.message import Message
from adapters.payloads.stamps import stamp_us
from service.replay import replay
from tests.support.build import rect, run
from tests.support.c37118 import Pdc, Station
from tests.support.story import Story, chain, codes, only, relay, verdicts, zone

ENDS = ("L1-A", "L1-B")
BITS = ("CB", "Z1.Str", "Z1.Op")
ROWS = [
    {
        "stream": "pdc",
        "station": end,
        "terminal": end,
        "digitals": [
            {"channel": "CB", "device": f"CB-{end}"},
            *({"channel": name, "device": f"21-{end}", "signal": name} for name in BITS[1:]),
        ],
    }
    for end in ENDS
]
SITE = chain(*(relay(f"21-{end}", end, zone("Z1", 40)) for end in ENDS), pmus=ROWS)


def as_c37118(lines):
    def sent(topic):
        return [line["payload"] for line in lines if line["topic"] == f"grid/{topic}"]

    times_us = np.array([stamp_us(frame["time"]) for frame in sent("phasors/L1-A")])
    values = [[[rect(*f[k + p]) for k in "vi" for p in "abc"] for f in sent(f"phasors/{end}")] for end in ENDS]
    bits = np.zeros((len(times_us), len(ENDS), len(BITS)), dtype=int)
    for column, end in enumerate(ENDS):
        for event in sent(f"events/CB-{end}") + sent(f"events/21-{end}"):
            bit = BITS.index(event["signal"].replace("Pos", "CB"))
            bits[times_us >= stamp_us(event["time"]), column, bit] = event["value"] in (True, "closed")
    pdc = Pdc([Station(end, n, digitals=BITS) for n, end in enumerate(ENDS)])
    frames = pdc.data(times_us, np.swapaxes(values, 0, 1), bits=bits @ [1, 2, 4])
    payloads = zip([pdc.configuration(), *frames], [times_us[0], *times_us], strict=True)
    return [Message("grid/c37118/pdc", payload, int(time_us) + 40_000) for payload, time_us in payloads]


def judged(tmp_path, lines):
    writer = CaptureWriter(tmp_path / "capture.jsonl")
    writer.write(as_c37118(lines))
    writer.close()
    with (tmp_path / "capture.jsonl").open("rb") as file:
        return replay(SITE, file)


def story(seed, trip_s, breaker_s):
    told = Story(SITE, seed).fault("L1", "BG", 0.4).trip("21-L1-A", "Z1").trip("21-L1-B", "Z1", trip_s, breaker_s)
    return told.lines(measured=ENDS)


@pytest.mark.parametrize(("trip_s", "verdict"), [(0.03, "correct"), (0.25, "slow_trip")])
def test_the_verdicts_and_the_place_are_those_from_json(tmp_path, trip_s, verdict):
    lines = story(0, trip_s, 0.042)
    binary, text = judged(tmp_path, lines), run(SITE, lines)
    assert verdicts(binary) == verdicts(text)
    assert verdicts(binary)["21-L1-B"].startswith(verdict)
    assert only(binary)["fault"]["distance_km"] == pytest.approx(only(text)["fault"]["distance_km"], abs=0.05)


@pytest.mark.parametrize("seed", range(5))
def test_a_bit_that_is_seen_a_frame_late_accuses_nothing_that_was_just_in_time(tmp_path, seed):
    report = judged(tmp_path, story(seed, 0.044, 0.078))
    assert (set(verdicts(report).values()), codes(report)) == ({"correct"}, set())
