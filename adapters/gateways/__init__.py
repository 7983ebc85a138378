"""Sparkplug B and other gateways' payloads, turned into the engine's inputs."""
