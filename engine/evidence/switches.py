"""Which terminals may be open, so that a look need not ask after every one of the site's."""

from collections.abc import Iterable
from functools import cached_property

from config.network import Terminal
from engine.basics.clock import DAY_US
from engine.basics.events import EventLog
from engine.basics.inputs import Event
from engine.network.model import Network


class Switches:
    def __init__(self, network: Network, log: EventLog) -> None:
        self._network, self._log = network, log

    @cached_property
    def unsure(self) -> dict[str, Terminal]:
        """All others are closed, and have been for as long as any incident looks back."""
        terminals = self._network.site.terminals
        return {terminal.id: terminal for terminal in terminals if terminal.normally_open or self._opened(terminal)}

    def note(self, events: Iterable[Event], now_us: int) -> None:
        """They must be in the log already."""
        opened = [self._network.terminal_of[e.device] for e in events if e.signal == "Pos" and e.value == "open"]
        if not opened:
            return
        for terminal in list(self.unsure.values()):
            state = self._log.state(terminal.device or "", "Pos")
            if state and state.value == "closed" and state.arrival_us < now_us - DAY_US and not terminal.normally_open:
                del self.unsure[terminal.id]
        self.unsure.update((terminal.id, terminal) for terminal in opened)

    def _opened(self, terminal: Terminal) -> bool:
        state = self._log.state(terminal.device or "", "Pos")
        while state and state.value != "open":
            state = self._log.state(state.device, "Pos", state.time_us - 1)
        return state is not None
