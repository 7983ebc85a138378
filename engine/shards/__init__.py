"""The streams stage split by substation, and the engine that gathers the parts."""
