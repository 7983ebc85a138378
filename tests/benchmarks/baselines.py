"""What the service is set beside: the plain ways of doing part of its work.

python -m tests.benchmarks.baselines PORT COUNT    # the bare subscriber
"""

import asyncio
import cmath
import json
import math
import sys
import time

import aiomqtt

A = cmath.rect(1, 2 * math.pi / 3)
A2 = A * A


def quantities(frame, k0, rated_v):
    """What the service recomputes from a frame."""
    va, vb, vc, ia, ib, ic = [
        cmath.rect(frame[name][0], math.radians(frame[name][1])) for name in ("va", "vb", "vc", "ia", "ib", "ic")
    ]
    v0, v1, v2 = (va + vb + vc) / 3, (va + A * vb + A2 * vc) / 3, (va + A2 * vb + A * vc) / 3
    i0, i1, i2 = (ia + ib + ic) / 3, (ia + A * ib + A2 * ic) / 3, (ia + A2 * ib + A * ic) / 3
    residual = 3 * k0 * i0
    loops = (
        *((va, ia + residual), (vb, ib + residual), (vc, ic + residual)),
        *((va - vb, ia - ib), (vb - vc, ib - ic), (vc - va, ic - ia)),
    )
    power = va * ia.conjugate() + vb * ib.conjugate() + vc * ic.conjugate()
    return {
        "sequences": [abs(v0), abs(v1), abs(v2), abs(i0), abs(i1), abs(i2)],
        "loops_ohm": [v / i if abs(i) > 1 else None for v, i in loops],
        "p_mw": power.real / 1e6,
        "q_mvar": power.imag / 1e6,
        "power_factor": abs(power.real) / abs(power) if power else None,
        "neutral_shift_pu": abs(v0) / rated_v,
    }


def plain_loop(messages, constants):
    """Each topic's latest quantities. `constants` holds each topic's k0 and rated voltage."""
    latest = {}
    for message in messages:
        k0, rated_v = constants[message.topic]
        for frame in json.loads(message.payload):
            latest[message.topic] = quantities(frame, k0, rated_v)
    return latest


async def count_messages(port, expected):
    """Says when it is subscribed, and then the CPU time that the messages took."""
    async with aiomqtt.Client("127.0.0.1", port) as client:
        await client.subscribe("grid/phasors/#")
        print("subscribed", flush=True)
        began, count = time.process_time(), 0
        async for _ in client.messages:
            count += 1
            if count == expected:
                break
        print(time.process_time() - began, flush=True)


if __name__ == "__main__":
    asyncio.run(count_messages(*map(int, sys.argv[1:])))
