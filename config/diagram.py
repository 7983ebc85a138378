"""Where things go on the single-line diagram."""

from config.base import Model


class Position(Model):
    pass
