"""The one test of a fault's direction."""

import numpy as np

from engine.basics.arrays import Complexes, Floats

# A source's impedance is inductive and a load's mostly resistive; halfway between serves for both.
_IMPEDANCE_TURN = np.exp(1j * np.radians(55))


def forwardness(change_v: Complexes, change_a: Complexes) -> Floats:
    """From 1, surely ahead of the CT, to -1, surely behind it; NaN where nothing changed or was measured.

    A fault is the source of the changes that it causes, so their power flows out of it. The last axis is the three
    phases or sequences.
    """
    power = change_v * np.conj(change_a * _IMPEDANCE_TURN)
    with np.errstate(invalid="ignore"):
        return np.asarray(-power.real.sum(axis=-1) / np.abs(power).sum(axis=-1))
