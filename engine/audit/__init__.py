"""The audit of settings: what would misoperate, found from the site alone."""
