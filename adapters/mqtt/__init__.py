"""MQTT: connections to a broker, and the embedded broker."""
