"""Networks made from a few numbers and a seed. The same arguments always give the same network."""
