"""What the dashboard's pages are drawn from."""

from fastapi import APIRouter

from service.monitor import Monitor


def routes(monitor: Monitor) -> APIRouter:
    return APIRouter()
