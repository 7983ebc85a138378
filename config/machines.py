"""Generators and motors."""

from config.base import Id, Model
from config.network import BusId


class Generator(Model):
    id: Id
    bus: BusId


class Motor(Model):
    id: Id
    bus: BusId
