"""Disturbance records in COMTRADE (IEEE C37.111, IEC 60255-24)."""
