"""Records and A-scans, from files and from streams."""
