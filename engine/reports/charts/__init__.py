"""What an incident's charts show, as plain data."""
