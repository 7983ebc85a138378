"""Where an alert leads."""

from urllib.parse import quote


def link(base_url: str, incident: str | None) -> str:
    page = f"incidents/{quote(incident, safe='')}" if incident else "alarms"
    return f"{base_url.rstrip('/')}/#/{page}"
