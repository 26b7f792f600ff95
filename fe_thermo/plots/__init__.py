"""Pictures of results, and the figures that head them."""
