"""The hot stage: frames of all terminals, handled as NumPy columns."""
