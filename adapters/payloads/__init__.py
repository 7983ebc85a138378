"""MQTT payloads, turned into the engine's inputs."""
