"""A user's mesh files."""
