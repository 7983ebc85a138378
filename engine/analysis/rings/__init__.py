"""Where on a ring main the fault is, which indicators lied, and how to restore supply."""
