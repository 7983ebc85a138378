"""How much hotter than the model a soundly cooled transformer may be, through what the model does not know."""

import math
from dataclasses import dataclass


@dataclass
class Doubt:
    """The cooling is blamed only for what is left over."""

    # What the oil would have gained had the ambient been at its highest whenever it was assumed.
    ambient_k: float = 0.0
    # The load before the model started, or during a gap, is unknown. What it left in the oil dies away.
    history_share: float = 0.0
    history_k: float | None = None

    def lose_history(self) -> None:
        self.history_share, self.history_k = 1.0, None

    def step(self, minutes: float, ambient_k: float, model_tau_min: float, oil_tau_min: float) -> None:
        self.ambient_k = ambient_k + (self.ambient_k - ambient_k) * math.exp(-minutes / model_tau_min)
        self.history_share *= math.exp(-minutes / oil_tau_min)

    def excess_k(self, above_model_k: float) -> float:
        above_model_k -= self.ambient_k
        if self.history_k is None:
            self.history_k = max(above_model_k, 0)
        return above_model_k - self.history_k * self.history_share
