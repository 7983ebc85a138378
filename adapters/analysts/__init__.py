"""Runs analyses outside the service's own process."""
