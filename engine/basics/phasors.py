"""The textbook transforms. The last axis of every array is the three phases or sequences."""

import numpy as np

from engine.basics.arrays import Complexes

A = np.exp(2j * np.pi / 3)
LOOPS = ("AG", "BG", "CG", "AB", "BC", "CA")

_TO_PHASES = np.array([[1, 1, 1], [1, A**2, A], [1, A, A**2]])
_TO_SEQUENCES = np.linalg.inv(_TO_PHASES)


def to_sequences(abc: Complexes) -> Complexes:
    """Zero, positive and negative sequence."""
    return np.asarray(abc @ _TO_SEQUENCES.T)


def sequence_rows(abc: Complexes) -> Complexes:
    """`to_sequences` for many frames, with the phases on the first axis. It spares the matrix product's threads."""
    a, b, c = abc
    zero, positive, negative = sequences = np.empty(abc.shape, dtype=complex)
    both, turned = b + c, b - c
    np.add(a, both, out=zero)
    both *= -0.5
    both += a
    turned *= 1j * A.imag
    np.add(both, turned, out=positive)
    np.subtract(both, turned, out=negative)
    sequences.view(float)[:] *= 1 / 3
    return sequences


def to_phases(sequences: Complexes) -> Complexes:
    return np.asarray(sequences @ _TO_PHASES.T)


def loop_voltages(v: Complexes) -> Complexes:
    """The voltages of the six loops, in the order of LOOPS."""
    return np.concatenate([v, v - v[..., [1, 2, 0]]], axis=-1)


def loop_currents(i: Complexes, k0: complex | Complexes) -> Complexes:
    """Ia + k0 * 3I0 for the earth loops, and Ia - Ib for the phase loops."""
    return np.concatenate([i + (k0 * i.sum(axis=-1))[..., None], i - i[..., [1, 2, 0]]], axis=-1)


def divide(numerator: Complexes, denominator: Complexes, floor: float | np.ndarray = 1e-9) -> Complexes:
    """The quotient, and NaN wherever the denominator is smaller than the floor."""
    quotient = np.full(np.broadcast(numerator, denominator).shape, complex(np.nan, np.nan))
    with np.errstate(invalid="ignore"):
        np.divide(numerator, denominator, out=quotient, where=np.abs(denominator) >= floor)
    return quotient
