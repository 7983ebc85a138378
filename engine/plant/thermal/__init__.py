"""Transformer temperatures and ageing."""
