"""A measured figure, and the bound that it is to keep."""

import math
from typing import NamedTuple


class Figure(NamedTuple):
    name: str
    value: float
    unit: str
    detail: str
    least: float = -math.inf
    most: float = math.inf

    @property
    def met(self):
        return self.least <= self.value <= self.most

    def __str__(self):
        bounds = [
            f" (at {word} {bound:,g}: {'met' if self.met else 'MISSED'})"
            for word, bound in (("least", self.least), ("most", self.most))
            if math.isfinite(bound)
        ]
        value = f"{self.value:,.0f}" if self.value >= 100 else f"{self.value:.2f}"
        return f"{self.name}: {value} {self.unit}{''.join(bounds)}\n    {self.detail}"
