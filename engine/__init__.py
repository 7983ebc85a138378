"""Power-system knowledge: pure, synchronous, with no I/O and no wall clock. Internal."""
