"""Relays against the fuses in front of them."""

from collections.abc import Iterator

import numpy as np

from engine.audit.duties import overcurrents
from engine.audit.finding import Finding, rounded
from engine.audit.reaches import LEAST_MARGIN_S
from engine.audit.sections import Post, backups_of, infeeds_a, section_of
from engine.audit.study import Fault, Study
from engine.elements.curves import fuse_clearing_s

# A fuse has no breaker to wait for, so only the relay's overshoot and errors need room.
_FUSE_MARGIN_S = LEAST_MARGIN_S / 2


def fuse_grading(study: Study) -> Iterator[Finding]:
    """A relay's fast shots are meant to beat the fuse, and are not in the study."""
    for terminal in study.site.terminals:
        if not terminal.fuse or terminal.normally_open:
            continue
        inward_a, outward_a = infeeds_a(study, terminal)
        post = Post(terminal, inward_a >= outward_a)
        places = dict.fromkeys([post.close_in, *section_of(study, post).ends])
        faults = [
            Fault(p, kind) for p in places if study.live(p) for kind in ("ABC", "BC", "AG")[: 2 + study.earthed(p)]
        ]
        if not faults:
            continue
        fuse_s = fuse_clearing_s(
            terminal.fuse.melts, np.abs(study.read(terminal, faults).i).max(axis=1), 1 / study.site.frequency_hz
        )
        for backup in backups_of(study, post):
            for relay, element in overcurrents(study, backup):
                relay_s = element.time_s(study.read(backup.terminal, faults))
                both = np.flatnonzero(np.isfinite(relay_s) & np.isfinite(fuse_s))
                margins_s = relay_s[both] - fuse_s[both]
                if not len(both) or margins_s.min() >= _FUSE_MARGIN_S:
                    continue
                row, good_s = both[margins_s.argmin()], fuse_s[both] + LEAST_MARGIN_S
                settings = (
                    {"tms": rounded((element.tms or 1) * (good_s / relay_s[both]).max(), 3)}
                    if element.delay_s is None
                    else {"delay_s": rounded(good_s.max(), 3)}
                )
                yield Finding(
                    "error" if margins_s.min() < 0 else "warning",
                    relay.id,
                    element.id,
                    margins_s.min(),
                    _FUSE_MARGIN_S,
                    "s",
                    f"For {study.say(faults[row])}, {element.id} operates in {relay_s[row]:.2f} s and fuse "
                    f"{terminal.fuse.id} clears in {fuse_s[row]:.2f} s, so the whole feeder may trip.",
                    settings,
                    "If it is meant to save the fuse, give it `in_shots`." * (element.delay_s == 0),
                )
