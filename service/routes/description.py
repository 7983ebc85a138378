"""Adds to the OpenAPI description what the guard does to every route."""

from adapters.documents import Document
from service.access import OPEN_PATHS, READS, SESSION_PATH
from service.routes.parameters import ERRORS

_ERROR = {"application/json": {"schema": {"$ref": "#/components/schemas/Error"}}}


def describe_access(description: Document, cookie_name: str) -> None:
    schemes = {
        "token": {"type": "http", "scheme": "bearer", "description": "From `tripwatch token add`"},
        "basic": {"type": "http", "scheme": "basic", "description": "Any name, and a token as the password"},
        "login": {"type": "apiKey", "in": "cookie", "name": cookie_name, "description": "From POST /api/v1/session"},
    }
    description["components"]["securitySchemes"] = schemes
    for path, operations in description["paths"].items():
        for method, operation in operations.items():
            reads = method.upper() in READS
            public = path in OPEN_PATHS or (path == SESSION_PATH and not reads)
            operation["security"] = [] if public else [{name: []} for name in schemes]
            if not public:
                operation["x-role"] = "viewer" if reads else "operator"
            if path not in OPEN_PATHS:
                statuses = (
                    [401, 403, 503] + [400, 413] * ("requestBody" in operation) + [404] * _names_a_thing(operation)
                )
                for status in statuses:
                    operation["responses"].setdefault(str(status), {"description": ERRORS[status], "content": _ERROR})


def _names_a_thing(operation: Document) -> bool:
    """A list's filter finds nothing instead."""
    names = [parameter["name"] for parameter in operation.get("parameters", ())]
    return bool(set(names) - {"since", "until"}) and "cursor" not in names
