"""Signals as requests."""

import asyncio
import signal


def on_signal(*numbers: signal.Signals) -> asyncio.Event:
    asked = asyncio.Event()
    for number in numbers:
        asyncio.get_running_loop().add_signal_handler(number, asked.set)
    return asked


def stop_on_signal() -> asyncio.Event:
    return on_signal(signal.SIGINT, signal.SIGTERM)
