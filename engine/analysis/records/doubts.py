"""What a record cannot vouch for."""

from collections.abc import Iterator

from config.protection import Relay
from engine.analysis.withholding import withhold
from engine.basics.facts import Fact
from engine.basics.inputs import Frames
from engine.elements.element import Element
from engine.elements.relay import elements_of
from engine.evidence.bundle import Records
from engine.evidence.gathered import Evidence
from engine.incident import BLAMES, BreakerResult, Incident, Operation
from engine.records.in_step import in_step
from engine.records.study import Seen, Study


class Doubts:
    def __init__(self, evidence: Evidence, records: Records) -> None:
        self._evidence, self._site, self._records = evidence, evidence.site, records
        self._signals = records.studies.values()
        self._placed = [(study, seen) for study in records.studies for seen in study.placed]
        # A wrong channel anywhere may have moved the fault.
        self._mapping = next(
            (why for study, seen in self._placed for why in (*seen.doubts, study.clock_doubt) if why), None
        )
        # What was found without these records stands.
        earlier = records.live
        self._stood: set[tuple[str | None, ...]] = {
            (o.relay, o.verdict) for o in (earlier.operations if earlier else ())
        }
        self._stood |= {(b.breaker, b.result, b.reclose) for b in (earlier.breakers if earlier else ())}

    def withhold_blame(self, incident: Incident, disagreement: Fact | None) -> None:
        def of_relay(operation: Operation) -> Fact | None:
            relay = self._site.relay[operation.relay]
            element = elements_of(relay).get(operation.element or "")
            if (relay.id, operation.verdict) in self._stood:
                return None
            why = None
            if operation.verdict in BLAMES:
                why = disagreement or self._mapping or next(self._about_relay(relay, element, operation), None)
            # Ends that are out of step make a fault outside look like one inside, so they can acquit nobody either.
            if not why and element and element.sums_ends:
                why = self._out_of_step(self._site.terminal[relay.terminal].asset or "", incident)
            return why

        def of_breaker(breaker: BreakerResult) -> Fact | None:
            stood = (breaker.breaker, breaker.result, breaker.reclose) in self._stood
            return None if stood else self._mapping or next(self._about_breaker(breaker.breaker), None)

        withhold(incident, of_relay, of_breaker)
        asset = incident.fault.asset if incident.fault else None
        unsure = self._out_of_step(asset, incident) if asset and asset in self._site.transformer else None
        incident.missing += filter(None, [unsure])
        incident.fault_doubted = bool(disagreement or unsure or self._mapping)

    def _on_circuit(self, node: str) -> list[tuple[Study, Seen]]:
        ends = {end.id for end in self._evidence.network.ends_of(node)}
        return [(study, seen) for study, seen in self._placed if seen.terminal in ends]

    def _about_relay(self, relay: Relay, element: Element | None, operation: Operation) -> Iterator[Fact]:
        ends, live = self._on_circuit(self._evidence.network.point[relay.terminal].node), self._records.live
        for study, seen in ends:
            for channel, distortion in seen.measured.distortions[:1]:
                yield Fact("current_distorted", channel=channel, record=study.record.name, kind=distortion.kind)
        # The streams' clock is never shifted.
        if (
            element
            and element.compares_ends
            and len({study.shift_us for study, _ in ends} | ({0} if live else set())) > 1
        ):
            yield Fact("ends_on_different_clocks")
        own = [(study, seen) for study, seen in ends if seen.terminal == relay.terminal]
        if operation.verdict != "unnecessary_trip" and not any(
            relay.id in signals.watched for signals in self._signals
        ):
            if not live:
                yield Fact("trips_unwatched", relay=relay.id)
            if any(self._records.studies[study].stray_trip for study, _ in own):
                yield Fact("stray_trip")
        if any(relay.id in signals.guessed for signals in self._signals):
            yield Fact("trips_guessed", relay=relay.id)
        turns_on_sign = operation.verdict != "unnecessary_trip" or "reverse_fault" in operation.causes
        signed = (
            ends
            if element and (element.compares_ends or element.is_unit)
            else own
            if element and element.looks and turns_on_sign
            else []
        )
        yield from (
            Fact("cts_may_be_reversed", record=study.record.name) for study, seen in signed if not seen.polarity_known
        )

    def _out_of_step(self, asset: str, incident: Incident) -> Fact | None:
        """A millisecond between two clocks is 18 degrees, and A-C-B rotation turns a vector group the other way."""
        evidence, ends = self._evidence, self._on_circuit(asset)
        streamed = {end.id for end in self._site.terminals_of(asset) if end.id in evidence.traces} - {
            seen.terminal for _, seen in ends
        }
        sources = len({study for study, _ in ends}) + bool(streamed)
        turned = asset in self._site.transformer and any(seen.measured.swapped for _, seen in ends)
        if not (ends and (sources > 1 or turned)) or in_step(
            self._site, Frames.joined(evidence.bundle.frames), asset, incident.start_us
        ):
            return None
        return Fact("ends_out_of_step" if sources > 1 else "rotation_unconfirmed", asset=asset)

    def _about_breaker(self, breaker: str) -> Iterator[Fact]:
        relays = [relay for relay in self._site.relays if breaker in relay.trips]
        if any(relay.id in signals.guessed for relay in relays for signals in self._signals):
            yield Fact("breaker_guessed", breaker=breaker)
        single_pole = any(relay.reclose and relay.reclose.poles == "single" for relay in relays)
        for study, seen in self._placed:
            one_opened = any(len(fault.opened) == 1 for fault in seen.faults)
            if self._site.terminal[seen.terminal or ""].breaker == breaker and one_opened and not single_pole:
                yield Fact("one_pole_opened", record=study.record.name, breaker=breaker)
