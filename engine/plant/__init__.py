"""The condition of the plant, worked out from what is measured on it."""
