"""The network as a circuit."""
