"""An incident's charts, and its report."""

from fastapi import APIRouter

from service.monitor import Monitor


def routes(monitor: Monitor) -> APIRouter:
    return APIRouter()
