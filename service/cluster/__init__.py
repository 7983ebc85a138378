"""The live service as the coordinator of Ray actors."""
