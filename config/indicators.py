"""Fault passage indicators."""

from typing import Literal

from config.base import Id, Model, Positive
from config.network import TerminalId


class Fpi(Model):
    id: Id
    terminal: TerminalId
    detects: Literal["earth", "all"]
    pickup_a: Positive
    telemetered: bool
