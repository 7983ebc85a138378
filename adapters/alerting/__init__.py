"""Alarms, sent on to the servers that reach people."""
