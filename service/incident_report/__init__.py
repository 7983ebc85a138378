"""An incident as a page."""
