"""A bounded queue of messages, between a connection and the engine."""

from collections import deque

from adapters.message import Message

INBOX_BYTES = 64 << 20
_BYTES_PER_MESSAGE = 200


class Inbox:
    """When it is full, the newest messages are dropped and counted."""

    def __init__(self, capacity_bytes: int = INBOX_BYTES) -> None:
        self._messages: deque[Message] = deque()
        self.free_bytes = capacity_bytes
        self.received = 0
        self.dropped = 0

    def __len__(self) -> int:
        return len(self._messages)

    @property
    def oldest_us(self) -> int | None:
        return self._messages[0].arrival_us if self._messages else None

    def put(self, message: Message) -> None:
        self.received += 1
        size = size_bytes(message)
        if size > self.free_bytes:
            self.dropped += 1
        else:
            self.free_bytes -= size
            self._messages.append(message)

    def take(self, up_to_bytes: int = INBOX_BYTES) -> list[Message]:
        taken, size = [], 0
        while self._messages and size < up_to_bytes:
            taken.append(message := self._messages.popleft())
            size += size_bytes(message)
        self.free_bytes += size
        return taken


def size_bytes(message: Message) -> int:
    return len(message.payload) + len(message.topic) + _BYTES_PER_MESSAGE
