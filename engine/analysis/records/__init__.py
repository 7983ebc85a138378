"""What records add to an analysis: their frames and events, what only waveforms show, and their own doubts."""
