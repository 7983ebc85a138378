"""Serves the dashboard's files, which hold nothing of the site."""

from fastapi import APIRouter


def routes() -> APIRouter:
    return APIRouter(include_in_schema=False)
