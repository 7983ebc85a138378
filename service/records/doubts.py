"""Takes back any blame that rests on what a record cannot vouch for."""

from collections.abc import Iterator, Mapping

import numpy as np

from adapters.documents import Document
from config.protection import Relay
from config.site import Site
from engine.analysis.verdicts.operation import ACCUSATIONS, Operation
from engine.basics.clock import from_rfc3339
from engine.basics.inputs import Frames
from engine.records.in_step import in_step
from engine.records.signals import Signals
from engine.records.study import Seen, Study
from service.records.wording import rewrite_summary

_BLAMES = (*ACCUSATIONS, "beyond_capability")
_BREAKER_BLAMES = ("failed", "slow", "dead_zone", "missed", "wrong_poles")
_ACROSS_ENDS = ("differential", "teleprotection")


class Doubts:
    def __init__(
        self, site: Site, signals: Mapping[Study, Signals], earlier: Document | None, frames: Frames | None = None
    ) -> None:
        """What was found in the `earlier` revision, without these records, stands."""
        self._site, self._signals, self._frames = site, signals, frames or Frames.empty()
        self._placed = [(study, seen) for study in signals for seen in study.placed]
        self._live = earlier is not None and not earlier.get("from_records")
        earlier = earlier or {}
        self._stood = {(o["relay"], o["verdict"]) for o in earlier.get("operations", ())}
        self._stood |= {
            (b["breaker"], b.get(key)) for b in earlier.get("breakers", ()) for key in ("result", "reclose")
        }

    def withhold_blame(self, incident: Document, disagreement: str | None) -> set[str]:
        """Changes the incident, and returns the assets whose alarms must not be raised."""
        cleared = set()
        for number, operation in enumerate(incident["operations"]):
            name = operation["relay"]
            relay, verdict, why = self._site.relay[name], operation["verdict"], None
            if verdict == "undetermined" or (name, verdict) in self._stood:
                continue
            if verdict in _BLAMES:
                why = disagreement or next(self._about_relay(relay, operation), None)
            # Ends that are out of step make a fault outside look like one inside, so they can acquit nobody either.
            element = relay.primary.get(operation.get("element", ""))
            if not why and element and element.type == "differential":
                why = self._out_of_step(self._site.terminal[relay.terminal].asset, incident)
            if why:
                incident["operations"][number] = _undetermined(operation, why)
                incident["missing"] = sorted({*incident["missing"], why})
                cleared.add(name)
        for breaker in incident["breakers"]:
            name = breaker["breaker"]
            for key in ("result", "reclose"):
                blamed = breaker.get(key) in _BREAKER_BLAMES and (name, breaker[key]) not in self._stood
                if blamed and (why := next(self._about_breaker(name), None)):
                    breaker.pop("explanation", None)
                    breaker.pop(key)
                    breaker.setdefault("result", "unknown")
                    incident["missing"] = sorted({*incident["missing"], why})
                    cleared.add(name)
        verdicts = {operation["relay"]: operation["verdict"] for operation in incident["operations"]}
        for operation in incident["operations"]:
            if "beside" in operation:
                operation["beside"] = {name: verdicts[name] for name in operation["beside"]}
        if cleared:
            rewrite_summary(incident)
        fault = incident["fault"] or {}
        unsure = fault.get("asset") in self._site.transformer and self._out_of_step(fault["asset"], incident)
        if unsure:
            incident["missing"] = sorted({*incident["missing"], unsure})
        if disagreement or unsure or next(self._about_mapping(), None):
            cleared.add(fault.get("asset") or fault.get("seen_at", ""))
        return cleared

    def _about_mapping(self) -> Iterator[str]:
        """A wrong channel anywhere may have moved the fault."""
        for study, seen in self._placed:
            yield from seen.doubts
            yield from filter(None, [study.clock_doubt])

    def _on_asset(self, terminal: str) -> list[tuple[Study, Seen]]:
        asset = self._site.terminal[terminal].asset
        ends = {terminal, *(end.id for end in self._site.terminals_of(asset or ""))}
        return [(study, seen) for study, seen in self._placed if seen.terminal in ends]

    def _about_relay(self, relay: Relay, operation: Document) -> Iterator[str]:
        yield from self._about_mapping()
        ends, verdict = self._on_asset(relay.terminal), operation["verdict"]
        element = relay.primary.get(operation.get("element", ""))
        for study, seen in ends:
            for channel, distortion in seen.measured.distortions[:1]:
                yield f"{channel} of {study.record.name} shows {distortion.kind}, so the true current is an estimate"
        if element and element.type in _ACROSS_ENDS and len({study.shift_us for study, _ in ends} | self._zero()) > 1:
            yield "its ends were recorded on different clocks"
        own = [(study, seen) for study, seen in ends if seen.terminal == relay.terminal]
        heard = any(relay.id in signals.watched for signals in self._signals.values())
        if verdict != "unnecessary_trip" and not heard:
            if not self._live:
                yield f"no digital channel is known to show every trip of {relay.id}: list them in `recorders`"
            if any(self._signals[study].stray_trip for study, _ in own):
                yield "the record shows a trip that is not mapped to a relay: list it in `recorders`"
        if any(relay.id in signals.guessed for signals in self._signals.values()):
            yield f"only their names say that the record's trips are {relay.id}'s: list them in `recorders`"
        directional = element is not None and (element.type == "distance" or getattr(element, "direction", None))
        turns_on_sign = verdict != "unnecessary_trip" or "reverse_fault" in operation["causes"]
        unit = element is not None and element.type in (*_ACROSS_ENDS, "restricted_earth_fault")
        for study, seen in ends if unit else own if directional and turns_on_sign else ():
            if not seen.polarity_known:
                yield f"the CTs of {study.record.name} may be reversed: check, and state `reversed` in `recorders`"

    def _out_of_step(self, asset: str | None, incident: Document) -> str | None:
        """A millisecond between two clocks is 18 degrees, and A-C-B rotation turns a vector group the other way."""
        terminals = {end.id for end in self._site.terminals_of(asset or "")}
        ends = [(study, seen) for study, seen in self._placed if seen.terminal in terminals]
        streamed = {self._site.terminals[index].id for index in np.unique(self._frames.terminal).tolist()}
        sources = len({study for study, _ in ends}) + bool(terminals & streamed - {seen.terminal for _, seen in ends})
        turned = asset in self._site.transformer and any(seen.measured.swapped for _, seen in ends)
        if not (asset and ends and (sources > 1 or turned)):
            return None
        if in_step(self._site, self._frames, asset, from_rfc3339(incident["time"])):
            return None
        if sources > 1:
            return f"the ends of {asset} were measured on different clocks, and its voltages do not show them in step"
        return f"the phases of {asset} turn A-C-B, and its voltages do not confirm its vector group for that rotation"

    def _zero(self) -> set[int]:
        """The streams' clock."""
        return {0} if self._live else set()

    def _about_breaker(self, breaker: str) -> Iterator[str]:
        yield from self._about_mapping()
        relays = [relay for relay in self._site.relays if breaker in relay.trips]
        if any(relay.id in signals.guessed for relay in relays for signals in self._signals.values()):
            yield f"only their names say that the record's trips went to {breaker}: list them in `recorders`"
        single_pole = any(relay.reclose and relay.reclose.poles == "single" for relay in relays)
        for study, seen in self._placed:
            one_opened = any(len(fault.opened) == 1 for fault in seen.faults)
            if self._site.terminal[seen.terminal or ""].breaker == breaker and one_opened and not single_pole:
                yield f"one pole opened in {study.record.name}, and the site has no single-pole `reclose` for {breaker}"


def _undetermined(operation: Document, why: str) -> Document:
    blank = Operation(operation["relay"], "undetermined", "", 0, "operated" in operation, operation.get("element"))
    kept = {key: value for key, value in operation.items() if key not in ("category", "expected", "margin_percent")}
    return kept | {"verdict": "undetermined", "causes": [], "explanation": blank.withheld(why).explanation}
