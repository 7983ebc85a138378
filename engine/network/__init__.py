"""The one model of the network, and the circuit theory on it."""
