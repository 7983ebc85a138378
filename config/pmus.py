"""Which terminals the channels of a C37.118 stream belong to."""

from config.base import Model


class Pmu(Model):
    pass
