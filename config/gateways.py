"""How a gateway's tags become Tripwatch's signals."""

from config.base import Model


class Gateway(Model):
    pass
