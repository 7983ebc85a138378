"""The rare stage: gathers evidence into incidents, and revises them as more comes."""
