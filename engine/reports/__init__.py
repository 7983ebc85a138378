"""Sentences, JSON, alarms, charts and statistics, all made from incidents."""
