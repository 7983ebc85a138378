"""How much hotter than the model a soundly cooled transformer may be, through what the model does not know."""

import math
from dataclasses import dataclass

# A real unit's oil has a time constant somewhere between these, whatever the standard's table says of its cooling.
_FASTEST_MIN, _SLOWEST_MIN = 60.0, 180.0
# A daily load cycle shows this much of a wrong time constant, and the alarm's limit has room for it.
_DAILY_LAG_K = 4.0


@dataclass
class Doubt:
    """The cooling is blamed only for what is left over."""

    # What the oil would have gained had the ambient been at its highest whenever it was assumed.
    ambient_k: float = 0.0
    # The load before the model started, or during a gap, is unknown. What it left in the oil dies away.
    history_share: float = 0.0
    history_k: float | None = None
    # How far above the model the oil would be, were it as quick or as slow as oil can be.
    fastest_k: float = 0.0
    slowest_k: float = 0.0

    def lose_history(self) -> None:
        self.history_share, self.history_k = 1.0, None

    def step(self, minutes: float, ambient_k: float, model_tau_min: float, oil_tau_min: float) -> None:
        self.ambient_k = ambient_k + (self.ambient_k - ambient_k) * math.exp(-minutes / model_tau_min)
        self.history_share *= math.exp(-minutes / oil_tau_min)

    def follow(self, minutes: float, to_go_k: float, model_tau_min: float) -> None:
        """`to_go_k` is from the model's oil before this step to where the load is taking it."""
        left_k = to_go_k * math.exp(-minutes / model_tau_min)
        self.fastest_k = left_k + (self.fastest_k - to_go_k) * math.exp(-minutes / _FASTEST_MIN)
        self.slowest_k = left_k + (self.slowest_k - to_go_k) * math.exp(-minutes / _SLOWEST_MIN)

    def excess_k(self, above_model_k: float) -> float:
        above_model_k -= self.ambient_k
        # Only oil that is above the model needs excusing.
        lag_k = max(self.fastest_k, self.slowest_k) - _DAILY_LAG_K
        above_model_k -= max(min(lag_k, above_model_k), 0)
        if self.history_k is None:
            self.history_k = max(above_model_k, 0)
        return above_model_k - self.history_k * self.history_share
