"""Times, phasors, inputs and arrays: what every other part is written in."""
