"""Disturbance records, from files to findings."""
