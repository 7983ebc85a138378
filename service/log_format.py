"""Log lines that no text from a device, a site file or a note can forge or colour."""

import logging
import time

from adapters.text import printable


class LineFormatter(logging.Formatter):
    """One line to a record. A traceback's lines follow indented, so that none can pass for a record."""

    def __init__(self) -> None:
        super().__init__("%(asctime)sZ %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%S")
        self.converter = time.gmtime

    def formatMessage(self, record: logging.LogRecord) -> str:
        return printable(super().formatMessage(record).rstrip("\n"))

    def format(self, record: logging.LogRecord) -> str:
        return "\n  ".join(map(printable, super().format(record).split("\n")))
