"""Bayes' rule over every point of every section, with each FPI as a witness who is sometimes wrong."""

from dataclasses import dataclass

import numpy as np

from engine.arrays import Bools, Floats
from engine.rings.hypotheses import Hypotheses


@dataclass(frozen=True)
class Witnesses:
    """By FPI. One that is neither lit nor dark gives no evidence."""

    lit: Bools
    dark: Bools
    miss_rate: Floats
    false_rate: Floats
    # The chance that it is dark, or lit, through no fault of its own: a late report, or a generator's backfeed.
    excused_dark: Floats
    excused_lit: Floats


@dataclass(frozen=True)
class Belief:
    # By section and point; it sums to one.
    probability: Floats
    # By FPI: the chance that it should have lit, and that what it shows is its own mistake.
    should_light: Floats
    wrong: Floats
    # By FPI and section: the chance that it is lit, given a fault there.
    lit_given_section: Floats


def infer(hypotheses: Hypotheses, witnesses: Witnesses, prior: Floats) -> Belief:
    """`prior` is by section, on any scale."""
    points, count = hypotheses.points_per_section, len(witnesses.lit)
    lit, dark = witnesses.lit[:, None], witnesses.dark[:, None]
    miss, false = witnesses.miss_rate[:, None], witnesses.false_rate[:, None]
    log_prior = np.log(np.repeat(prior, points))
    total, wrong, should_light = np.zeros(len(log_prior)), np.zeros(count), np.zeros(count)
    lit_and_section = np.zeros((count, len(prior)))
    scale = -np.inf
    for case in hypotheses.cases:
        called_on = np.maximum(case.lights, witnesses.excused_lit[:, None])
        due = called_on * (1 - witnesses.excused_dark[:, None])
        p_lit = due * (1 - miss) + (1 - due) * false
        p_seen = np.where(lit, p_lit, np.where(dark, 1 - p_lit, 1))
        log_weight = log_prior + np.log(case.weight + 1e-300) + np.log(p_seen).sum(axis=0)
        if log_weight.max() > scale:
            # The sums are kept relative to the best point so far, as a product of many chances underflows.
            for running in (total, wrong, should_light, lit_and_section):
                running *= np.exp(scale - log_weight.max())
            scale = log_weight.max()
        weight = np.exp(log_weight - scale)
        total += weight
        wrong += ((lit * (1 - due) * false + dark * due * miss) / p_seen) @ weight
        should_light += called_on @ weight
        lit_and_section += (p_lit * weight).reshape(count, len(prior), points).sum(axis=2)
    by_point, mass = total.reshape(len(prior), points), total.sum()
    return Belief(by_point / mass, should_light / mass, wrong / mass, lit_and_section / (by_point.sum(axis=1) + 1e-300))


def information_bits(belief: Belief) -> Floats:
    """By FPI: how much of the doubt about the section its reading would remove. One bit halves it."""
    sections = belief.probability.sum(axis=1)
    lit = belief.lit_given_section
    return np.asarray(_entropy_bits(lit @ sections) - _entropy_bits(lit) @ sections)


def _entropy_bits(chance: Floats) -> Floats:
    chance = np.clip(chance, 1e-12, 1 - 1e-12)
    return np.asarray(-chance * np.log2(chance) - (1 - chance) * np.log2(1 - chance))
