"""Pictures of a network, and of the routes on it."""
