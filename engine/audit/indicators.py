"""Fault passage indicators that would stay dark on the fault's path, or light off it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from config.indicators import Fpi
from engine.audit.duties import duties
from engine.audit.finding import Finding, Skipped, rounded
from engine.audit.sections import Post, guards, infeeds_a, section_of
from engine.audit.study import Fault, Place, Study
from engine.reports.phrases import amperes

# Sources are known only roughly, and few faults are bolted.
_LEAST_MARGIN = 1.2
# With more than this share of the infeed coming the other way, the line is not radial.
_RADIAL_SHARE = 0.05


@dataclass(frozen=True)
class Window:
    """The currents that an FPI's pickup must lie between."""

    fpi: Fpi
    post: Post
    weakest: Fault
    least_a: float
    # What the network beyond it feeds back into an earth fault behind it.
    backfeed_a: float

    @property
    def remedy(self) -> dict[str, float | str]:
        if self.least_a > _LEAST_MARGIN**2 * 1.02 * self.backfeed_a:
            pickup_a = max(self.least_a / 2, math.sqrt(self.least_a * self.backfeed_a))
            return {"pickup_a": rounded(pickup_a, 3)}
        return {"pickup_a": rounded(self.least_a / 2, 3), "direction": "forward" if self.post.inward else "reverse"}


def windows(study: Study) -> list[Window | Skipped]:
    found: list[Window | Skipped] = []
    for fpi in study.site.fpis:
        terminal = study.site.terminal[fpi.terminal]
        bus = Place(terminal.bus)
        inward_a, outward_a = infeeds_a(study, terminal)
        post = Post(terminal, inward_a >= outward_a)
        radial = min(inward_a, outward_a) < _RADIAL_SHARE * max(inward_a, outward_a)
        fed_its_way = fpi.direction in (None, "forward" if post.inward else "reverse")
        if terminal.normally_open or not (study.live(bus) and radial and fed_its_way):
            found.append(Skipped(fpi.id, "a closed terminal that is fed from one side, in its own direction"))
            continue
        types = ["AG"] * study.earthed(bus) + ["BC"] * (fpi.detects == "all")
        if not types:
            found.append(Skipped(fpi.id, "a solid or resistance earth"))
            continue
        places = [place for place in section_of(study, post).ends if study.kv(place) == study.kv(bus)]
        faults = [Fault(place, kind) for place in places or [post.close_in] for kind in types]
        reading = study.read(terminal, [*faults, Fault(Post(terminal, not post.inward).close_in, "AG")])
        sensed_a = 3 * np.abs(reading.i012[:, 0])
        if fpi.detects == "all":
            sensed_a = np.maximum(sensed_a, np.abs(reading.i).max(axis=1))
        weakest = int(sensed_a[:-1].argmin())
        found.append(Window(fpi, post, faults[weakest], sensed_a[weakest], 0 if fpi.direction else sensed_a[-1]))
    return found


def fpi_pickup_high(study: Study) -> Iterator[Finding | Skipped]:
    for window in study.shared(windows):
        if isinstance(window, Skipped):
            yield window
        elif (fpi := window.fpi).pickup_a * _LEAST_MARGIN > window.least_a:
            yield Finding(
                "error" if fpi.pickup_a >= window.least_a else "warning",
                fpi.id,
                None,
                fpi.pickup_a,
                window.least_a / _LEAST_MARGIN,
                "A",
                f"It picks up at {amperes(fpi.pickup_a)}, and {study.say(window.weakest)} sends only "
                f"{amperes(window.least_a)} past it.",
                window.remedy,
            )


def fpi_pickup_low(study: Study) -> Iterator[Finding]:
    for window in study.shared(windows):
        if isinstance(window, Window) and (fpi := window.fpi).pickup_a < _LEAST_MARGIN * window.backfeed_a:
            yield Finding(
                "error" if fpi.pickup_a <= window.backfeed_a else "warning",
                fpi.id,
                None,
                fpi.pickup_a,
                _LEAST_MARGIN * window.backfeed_a,
                "A",
                f"It picks up at {amperes(fpi.pickup_a)}, and the network beyond it feeds {amperes(window.backfeed_a)} "
                "back into an earth fault behind it.",
                window.remedy,
            )


def fpi_too_slow(study: Study) -> Iterator[Finding]:
    duty_of = {duty.post: duty for duty in study.shared(duties)}
    for fpi in study.site.fpis:
        line, lasts_s = study.site.terminal[fpi.terminal].asset or "", []
        for duty in (duty_of[post] for post in study.shared(guards).get(line, []) if post in duty_of):
            rows = [
                row
                for row, fault in enumerate(duty.faults)
                if fault.place.asset == line and (fault.type == "AG" or fpi.detects == "all")
            ]
            breaker_s = study.site.breaker_allowance_s(duty.post.terminal.breaker or "")
            lasts_s.append(duty.cleared_s[rows].min(initial=np.inf) + breaker_s)
        # The fault lasts until the last of its feeders has opened.
        if lasts_s and fpi.pickup_delay_s >= (clearing_s := max(lasts_s)) - 1e-9:
            yield Finding(
                "error",
                fpi.id,
                None,
                fpi.pickup_delay_s,
                clearing_s,
                "s",
                f"It needs {fpi.pickup_delay_s:g} s of current, and a fault on {line} lasts only {clearing_s:.2f} s.",
                {"pickup_delay_s": rounded(clearing_s / 3, 1)},
            )
