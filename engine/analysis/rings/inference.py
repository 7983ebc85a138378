"""Bayes' rule over every point of every section, with each FPI as a witness who is sometimes wrong."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from engine.basics.arrays import Bools, Floats

if TYPE_CHECKING:
    from engine.analysis.rings.hypotheses import Hypotheses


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


def infer(hypotheses: "Hypotheses", witnesses: Witnesses, prior: Floats) -> Belief:
    """`prior` is by section, on any scale."""
    points, count = hypotheses.points_per_section, len(witnesses.lit)
    lit, dark, miss, false = witnesses.lit, witnesses.dark, witnesses.miss_rate, witnesses.false_rate
    # Each chance below is a straight line in `lights`, which keeps the work on the large array to a few passes.
    due_at_0 = witnesses.excused_lit * (1 - witnesses.excused_dark)
    due_slope = (1 - witnesses.excused_lit) * (1 - witnesses.excused_dark)
    lit_at_0, lit_slope = false + due_at_0 * (1 - miss - false), due_slope * (1 - miss - false)
    sign = lit.astype(float) - dark
    seen_at_0, seen_slope = ~lit + sign * lit_at_0, sign * lit_slope
    wrong_at_0 = lit * (1 - due_at_0) * false + dark * due_at_0 * miss
    wrong_slope = (dark * miss - lit * false) * due_slope

    log_prior = np.log(np.repeat(prior, points))
    total, wrong, lights_by_section = np.zeros(len(log_prior)), np.zeros(count), np.zeros((count, len(prior)))
    scale = -np.inf
    for case in hypotheses.cases:
        p_seen = seen_at_0[:, None] + seen_slope[:, None] * case.lights
        log_weight = log_prior + np.log(case.weight + 1e-300) + np.log(p_seen).sum(axis=0)
        if log_weight.max() > scale:
            # The sums are kept relative to the best point so far, as a product of many chances underflows.
            for running in (total, wrong, lights_by_section):
                running *= np.exp(scale - log_weight.max())
            scale = log_weight.max()
        weight = np.exp(log_weight - scale)
        total += weight
        per_seen = np.reciprocal(p_seen, out=p_seen)
        wrong += wrong_at_0 * (per_seen @ weight) + wrong_slope * np.einsum("fp,fp,p->f", per_seen, case.lights, weight)
        by_section = case.lights.reshape(count, len(prior), points)
        lights_by_section += np.einsum("fsp,sp->fs", by_section, weight.reshape(-1, points))

    by_point, mass = total.reshape(len(prior), points), total.sum()
    should_light = witnesses.excused_lit + (1 - witnesses.excused_lit) * lights_by_section.sum(axis=1) / mass
    lit_given_section = lit_at_0[:, None] + lit_slope[:, None] * (lights_by_section / (by_point.sum(axis=1) + 1e-300))
    return Belief(by_point / mass, should_light, wrong / mass, lit_given_section)


def information_bits(belief: Belief, fpis: list[int]) -> Floats:
    """For each of these FPIs: how much of the doubt about the section its reading would remove. One bit halves it."""
    sections = belief.probability.sum(axis=1)
    lit = belief.lit_given_section[fpis]
    return np.asarray(_entropy_bits(lit @ sections) - _entropy_bits(lit) @ sections)


def _entropy_bits(chance: Floats) -> Floats:
    chance = np.clip(chance, 1e-12, 1 - 1e-12)
    return np.asarray(-chance * np.log2(chance) - (1 - chance) * np.log2(1 - chance))
