"""The files that say who may use the service. They hold hashes, never a secret itself."""
