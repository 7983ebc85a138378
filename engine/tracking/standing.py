"""Faults that outlast their episode, so that a later disturbance beside one does not report it anew."""

from engine.basics.clock import SECOND_US
from engine.tracking.episodes import PADDING_US
from engine.tracking.published import Published
from engine.tracking.reading import Reading
from engine.tracking.revision import Revision

# Well into the frames that are read from before an episode's first clue.
_ALREADY_S = -PADDING_US / SECOND_US / 2


class StandingFaults:
    def __init__(self) -> None:
        self._incidents: dict[str, Published] = {}

    def note(self, published: list[Published]) -> None:
        for incident in published:
            # An incident here has taken the place of any before it.
            self._incidents = {
                name: other for name, other in self._incidents.items() if not other.nodes & incident.nodes
            }
            if incident.body["fault"] and not incident.body["fault"]["cleared"]:
                self._incidents[incident.id] = incident

    def take_known(self, reading: Reading, own: list[Published]) -> list[Revision]:
        """Takes them out of the reading, unless a relay has tripped for one, and revises those that have ended."""
        revisions: list[Revision] = []
        for finding in list(reading.findings):
            earlier = [i for i in self._incidents.values() if i.nodes & finding.nodes and i not in own]
            if not (finding.fault and finding.start_s < _ALREADY_S and earlier):
                continue
            if not finding.trips:
                reading.findings.remove(finding)
            for incident in earlier if not finding.fault.shots[-1].standing else ():
                summary = incident.body["summary"].replace("not cleared", "cleared later")
                incident.body |= {"fault": incident.body["fault"] | {"cleared": True}, "summary": summary}
                revisions += filter(None, [incident.revised()])
        return revisions
