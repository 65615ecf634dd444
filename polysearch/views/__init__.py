"""Pictures of results, tables and polymers."""
