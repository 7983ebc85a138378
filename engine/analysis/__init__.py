"""From a bundle of evidence to incidents, as a pure function."""
