"""What was measured and reported around a disturbance, and how far it can be trusted."""
