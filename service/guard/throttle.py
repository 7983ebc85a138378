"""Slows the guessing of passwords."""

from collections import OrderedDict

# Wrong passwords that cost no wait: for one name from one address, and for all names from it.
_FREE_FOR_NAME, _FREE_FOR_ADDRESS = 5, 30
_LONGEST_WAIT_S = 300
_FORGOTTEN_AFTER_S = 3600
_MOST_KEPT = 10_000


class Throttle:
    """Waits go by address, so that a stranger cannot lock an operator out by mistyping for them."""

    def __init__(self) -> None:
        self._failures: OrderedDict[tuple[str, str | None], tuple[int, float]] = OrderedDict()

    def wait_s(self, address: str, name: str, now_s: float) -> float:
        waits = [0.0]
        for key, free in (((address, name), _FREE_FOR_NAME), ((address, None), _FREE_FOR_ADDRESS)):
            count, last_s = self._failures.get(key, (0, now_s))
            if count >= free:
                waits.append(last_s + min(5 * 2 ** (count - free), _LONGEST_WAIT_S) - now_s)
        return max(waits)

    def attempt(self, address: str, name: str, now_s: float) -> None:
        """Counts as wrong until it is shown right, so that guesses sent side by side gain nothing."""
        for key in ((address, name), (address, None)):
            count, last_s = self._failures.pop(key, (0, now_s))
            self._failures[key] = (1 + count * (now_s - last_s < _FORGOTTEN_AFTER_S), now_s)
        while len(self._failures) > _MOST_KEPT:
            self._failures.popitem(last=False)

    def succeeded(self, address: str, name: str) -> None:
        own, _ = self._failures.pop((address, name), (0, 0))
        count, last_s = self._failures.pop((address, None), (0, 0))
        if count > own:
            self._failures[address, None] = (count - own, last_s)
