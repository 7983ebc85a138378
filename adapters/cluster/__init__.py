"""Ray: starting or joining it, the actor that runs a shard, and the line to that actor."""
