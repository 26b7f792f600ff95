"""The functions, constants and expressions of a user's own model, brought from any mesh to the wall."""
