"""The life of an alarm: timers, ISA-18.2 states, and the frame that checks fit into."""
