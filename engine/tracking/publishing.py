"""Keeps incidents' names and alarms steady from one analysis to the next."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field

from config.site import Site
from engine.alarms.register import Register
from engine.analysis.analyse import Finding, unanalysed
from engine.analysis.withholding import withhold_changed_verdicts
from engine.basics.clock import to_us
from engine.basics.facts import Fact
from engine.evidence.bundle import PADDING_US, Bundle
from engine.incident import Incident
from engine.reports.alarms import alarms_of, set_alarms
from engine.reports.document import Document, incident_document, incident_name, summary
from engine.reports.phrases import say
from engine.reports.revision import Revision, read_incident
from engine.reports.ring_document import with_hint

# A fault that begins this early in its episode's frames was standing already.
_ALREADY_US = PADDING_US // 2
# Two episodes that see one fault time its start to within this.
_SAME_START_US = to_us(0.1)


@dataclass(eq=False)
class Published:
    """An incident as it was last published. It is stored as it stands here."""

    id: str
    start_us: int
    end_us: int
    nodes: set[str] = field(default_factory=set)
    relays: set[str] = field(default_factory=set)
    alarms: set[tuple[str, str]] = field(default_factory=set)
    lone_fpis: set[str] = field(default_factory=set)
    # The findings, and the ring-main hint, which goes on changing after them.
    body: Document = field(default_factory=dict)
    hint: Document = field(default_factory=dict)
    sent: Document = field(default_factory=dict)
    revision: int = 0
    # It was final under other settings than the present ones.
    sealed: bool = False

    def revised(self) -> list[Revision]:
        """Nothing, if nothing has changed."""
        document = with_hint(self.body, self.hint)
        if document == self.sent:
            return []
        before, now = ({breaker["breaker"] for breaker in d.get("breakers", ())} for d in (self.sent, document))
        self.sent, self.revision = document, self.revision + 1
        return [
            Revision({"id": self.id, "revision": self.revision, **document}, self.start_us, frozenset(now - before))
        ]

    def is_like(self, incident: Incident) -> bool:
        overlap = self.start_us - PADDING_US <= incident.end_us and incident.start_us <= self.end_us + PADDING_US
        return overlap and bool(self.nodes & incident.nodes or self.relays & incident.trips.keys())


class Publisher:
    def __init__(
        self, site: Site, register: Register, attach: Callable[[Published, Finding | None, Bundle], None]
    ) -> None:
        """`attach` gives an incident its ring-main hint, or takes it away."""
        self._site, self._register, self._attach = site, register, attach
        # The faults that outlast their episode, so that a later disturbance beside one does not report it anew.
        self._standing: dict[str, Published] = {}

    def publish(
        self,
        bundle: Bundle,
        findings: list[Finding],
        own: list[Published],
        known: Collection[Published],
        others: Iterable[list[Published]],
    ) -> list[Revision]:
        """Brings an episode's `own` up to date. Only those `known` when it was bundled can be withdrawn."""
        revisions, matched, others = [], list[Published](), list(others)
        for finding in findings:
            incident = finding.incident
            stood = [each for each in self._standing.values() if each.nodes & incident.nodes and each not in own]
            if incident.fault and stood and incident.start_us < bundle.origin_us - _ALREADY_US:
                revisions += [
                    revision for each in stood if not incident.standing for revision in self._cleared_later(each)
                ]
                if not incident.trips:
                    continue
            matched.append(self._match(incident, own, matched, others))
            revisions += self._revise(matched[-1], finding, bundle)
        for gone in [each for each in own if each in known and each not in matched and not each.sealed]:
            own.remove(gone)
            set_alarms(self._register, self._site, gone.id, (), gone.alarms, gone.end_us)
            self._attach(gone, None, bundle)
            gone.body, gone.alarms = gone.body | {"status": "withdrawn"}, set()
            revisions += gone.revised()
        own.sort(key=lambda each: each.start_us)
        self.note_standing(own)
        return revisions

    def give_up(self, bundle: Bundle, why: Fact, own: list[Published]) -> list[Revision]:
        """Every trip with no verdict yet ends undetermined. What has been published stands, with its alarms."""
        findings, unjudged = [], {each: list[Document]() for each in own}
        for finding in unanalysed(bundle, why).findings:
            # Without its fault, one incident's trips may have fallen into several groups.
            near = [
                each for each in own if each.is_like(finding.incident) or each.relays & finding.incident.trips.keys()
            ]
            findings += [] if near else [finding]
            for row in incident_document(self._site, finding.incident)["operations"] if near else ():
                unjudged[max(near, key=lambda each: row["relay"] in each.relays)].append(row)
        revisions = []
        for each, rows in unjudged.items():
            final = each.body["status"] == "final"
            stand = {o["relay"] for o in each.body["operations"] if final or o["verdict"] != "undetermined"}
            if (anew := {row["relay"]: row for row in rows if row["relay"] not in stand}) or not final:
                each.relays |= anew.keys()
                each.body = each.body | {
                    "status": "final",
                    "operations": list(({o["relay"]: o for o in each.body["operations"]} | anew).values()),
                    "missing": sorted({*each.body["missing"], say(why)} - {say(Fact("events_awaited"))}),
                }
                revisions += self._reworded(each, read_incident(each.body, self._site))
        fresh: list[Published] = []
        revisions += self.publish(bundle, findings, fresh, (), ())
        own += fresh
        return revisions

    def note_standing(self, published: list[Published]) -> None:
        for each in published:
            # An incident here has taken the place of any before it.
            self._standing = {name: other for name, other in self._standing.items() if not other.nodes & each.nodes}
            if each.body["fault"] and not each.body["fault"]["cleared"]:
                self._standing[each.id] = each

    def _match(
        self, incident: Incident, own: list[Published], matched: list[Published], others: list[list[Published]]
    ) -> Published:
        """The one that this revises, which another episode may have published first; or else a new one."""
        if found := next((each for each in own if each not in matched and each.is_like(incident)), None):
            return found
        for theirs, each in [(listed, other) for listed in others if listed is not own for other in listed]:
            if abs(each.start_us - incident.start_us) <= _SAME_START_US and each.is_like(incident):
                theirs.remove(each)
                break
        else:
            each = Published(incident_name(self._site, incident), incident.start_us, incident.end_us)
        own.append(each)
        return each

    def _revise(self, published: Published, finding: Finding, bundle: Bundle) -> list[Revision]:
        incident = finding.incident
        if published.sealed:
            earlier = read_incident(published.body)
            if incident.trips.keys() <= earlier.trips.keys():
                return []
            withhold_changed_verdicts(incident, earlier)
        published.start_us, published.end_us = incident.start_us, incident.end_us
        published.nodes, published.relays = incident.nodes, set(incident.trips)
        self._attach(published, finding, bundle)
        wanted = list(alarms_of(self._site, incident))
        set_alarms(self._register, self._site, published.id, wanted, published.alarms, published.end_us)
        published.alarms = {(raised.kind.code, raised.asset) for raised in wanted}
        published.body = incident_document(self._site, incident)
        return [revision.resting_on(finding.grounds) for revision in published.revised()]

    def _cleared_later(self, published: Published) -> list[Revision]:
        incident = read_incident(published.body, self._site)
        if incident.fault:
            incident.fault.cleared_later = True
        published.body = published.body | {"fault": published.body["fault"] | {"cleared": True}}
        return self._reworded(published, incident)

    def _reworded(self, published: Published, incident: Incident) -> list[Revision]:
        if incident.fault.terminal in self._site.terminal if incident.fault else incident.trips:
            published.body = published.body | {"summary": summary(self._site, incident)}
        return published.revised()
