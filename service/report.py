"""The findings of a run, in the shape that `replay --json` and /api/v1/report share."""

from adapters.documents import Document, alarm_documents, latest_documents, rejections_document
from adapters.rejections import Rejections
from engine.pipeline import Engine


def report(engine: Engine, incidents: list[Document], rejections: Rejections) -> Document:
    return {
        "site": engine.site.name,
        "incidents": sorted((i for i in incidents if i["status"] != "withdrawn"), key=lambda i: (i["time"], i["id"])),
        "alarms": alarm_documents(engine.register.alarms.values()),
        "latest": dict(sorted(latest_documents(engine.latest.tables()).items())),
        "dropped": rejections_document(rejections),
    }
