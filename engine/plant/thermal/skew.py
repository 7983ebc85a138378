"""How far a device's clock is off, so that a load and a thermometer can be set side by side."""

from engine.basics.clock import NEVER_US, SECOND_US

# Less than this may be the link's delay, and is nothing to a temperature.
TOLERANCE_US = 5 * SECOND_US
_STEADY_US = 2 * TOLERANCE_US


class Skew:
    """A wrong clock keeps its distance from the arrivals. A late message, a backlog or a fast replay does not."""

    def __init__(self) -> None:
        self.ahead_us = 0
        self._trial_us = self._since_us = NEVER_US

    def observe(self, time_us: int, arrival_us: int) -> bool:
        """Whether this stamp has changed `ahead_us`."""
        ahead_us, before_us = time_us - arrival_us, self.ahead_us
        if abs(ahead_us - self._trial_us) > TOLERANCE_US:
            self._trial_us, self._since_us = ahead_us, arrival_us
        if abs(ahead_us) <= TOLERANCE_US:
            self.ahead_us = 0
        elif arrival_us - self._since_us >= _STEADY_US and abs(ahead_us - before_us) > TOLERANCE_US:
            self.ahead_us = ahead_us
        return self.ahead_us != before_us
