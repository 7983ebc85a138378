"""A phasor stream that has stopped."""

import numpy as np

from config.base import Positive
from engine.alarms.types import AlarmType, TimedSettings
from engine.basics.clock import NEVER_US, SECOND_US
from engine.plant.checks.check import Check, Observation, View


class Settings(TimedSettings):
    silence_s: Positive = 10
    missed_frames: Positive = 3


class SilentStream(Check[Settings]):
    alarm = AlarmType(
        "stream_silent",
        ("terminal",),
        Settings,
        meaning="No usable frame has come for both `silence_s` and `missed_frames` intervals.",
        needs="A stream that was heard before, or `frame_interval_s`",
        action="Check the device, its link and the rejected messages. A trip here cannot be judged meanwhile.",
    )
    sampled = False

    def observe(self, view: View) -> Observation | None:
        silence_s, delivery_s = view.health.silence_s(view.now_us), view.health.delivery_s()
        limit_s = np.maximum(self.setting("silence_s"), self.setting("missed_frames") * delivery_s)
        silent = silence_s > limit_s
        # A lost broker is one alarm, not one for each stream.
        listened = (view.now_us - view.health.deaf_us) / SECOND_US > limit_s
        count = len(self.assets)
        heard = view.health.heard_us[:count] != NEVER_US

        def say(row: int) -> str:
            return f"No usable frame from {self.assets[row]} for {silence_s[row]:.0f} s."

        return Observation(np.arange(count), np.full(count, view.now_us), silent & listened, heard & ~silent, say)
