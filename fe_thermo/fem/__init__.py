"""The heat equation in UFL, its derivatives, its time stepping, and what the sensors observe of it."""
