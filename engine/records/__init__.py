"""Disturbance records: from samples to phasors, events and what each bay saw."""
