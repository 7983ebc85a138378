"""Finding, naming and locating faults."""
