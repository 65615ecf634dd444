"""Solutions without noise."""
