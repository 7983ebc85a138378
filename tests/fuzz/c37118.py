"""Fuzzes the C37.118 parser: python -m tests.fuzz.c37118 -max_total_time=60"""

import logging
import sys
import warnings

import atheris
import numpy as np

with atheris.instrument_imports(include=["adapters.c37118"]):
    from adapters.c37118.session import Session
    from adapters.payloads.decoder import Decoder
    from service.bridge_show import described

from tests.adapters.c37118.rig import messages, site_with, steady
from tests.support.c37118 import Pdc, Station, sealed

SITE = site_with("", "station: 1, digitals: [{channel: 1, device: CB-T1-LV}]")
PDC = Pdc([Station("T1-LV", digitals=("52A",)), Station("Feeder1", 2, floating=False, float_frequency=False)])
SAMPLES = [PDC.configuration(1), PDC.configuration(2), PDC.configuration(3), *steady(PDC, 5)]


def frames_from(choices):
    """Sound frames, changed and mostly sealed again, for a fuzzer would seldom get past the CRC."""
    while choices.remaining_bytes():
        frame = bytearray(choices.PickValueInList(SAMPLES)[:-2])
        for _ in range(choices.ConsumeIntInRange(0, 3)):
            at = choices.ConsumeIntInRange(0, len(frame))
            frame[at : at + choices.ConsumeIntInRange(0, 4)] = choices.ConsumeBytes(choices.ConsumeIntInRange(0, 4))
        frame[2:4] = (len(frame) + 2).to_bytes(2)
        yield (
            sealed(bytes(frame)) * choices.ConsumeIntInRange(1, 9) if choices.ConsumeIntInRange(0, 7) else bytes(frame)
        )


def one(data):
    payloads, decoder, session = (
        [*frames_from(atheris.FuzzedDataProvider(data)), data],
        Decoder(SITE),
        Session(7, False),
    )
    for part in payloads[:2], payloads[2:3], payloads[3:]:
        assert not (np.abs(decoder.decode(messages(*part)).frames.phasors) > 2e7).any()
    passed = [run.raw for at_s, payload in enumerate(payloads) for run in session.take(payload, at_s)]
    assert "no_configuration" not in [r.reason for r in Decoder(SITE).decode(messages(*passed)).rejections]
    if session.configuration:
        described(session.configuration, "s")


if __name__ == "__main__":
    logging.disable()
    warnings.simplefilter("error")
    atheris.Setup(sys.argv, one)
    atheris.Fuzz()
