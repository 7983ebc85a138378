"""Comparing what each relay and breaker did with what it should have done."""
