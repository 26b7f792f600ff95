"""A record of readings: its named columns, their units, and the values that cannot be readings."""
