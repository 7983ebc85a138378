"""A small simulated grid whose devices publish over MQTT."""
