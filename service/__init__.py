"""The command line, the wiring of the live service, its HTTP API and the demo. Internal."""
