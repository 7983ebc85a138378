"""The site model and the service's settings. Internal: see docs/architecture.md for what is stable."""
