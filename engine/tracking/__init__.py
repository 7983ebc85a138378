"""Gathers evidence as it arrives, has it analysed, and keeps each incident steady from one revision to the next."""
