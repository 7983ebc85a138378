"""The plant's state, second by second."""
