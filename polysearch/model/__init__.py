"""Frozen, validated values, in nm, s and kT."""
