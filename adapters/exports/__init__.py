"""Exports of phasors, temperatures and events from other systems, turned into messages."""
