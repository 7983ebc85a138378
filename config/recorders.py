"""Which terminals the channels of a disturbance record belong to."""

from config.base import Model


class Recorder(Model):
    pass
