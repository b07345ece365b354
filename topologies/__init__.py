"""The network model, and the ways to get a network: files, built-in names and generators."""
