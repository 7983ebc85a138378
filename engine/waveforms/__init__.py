"""From sampled waveforms to the frames and events that the engine takes."""
