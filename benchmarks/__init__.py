"""Flowloom against its peers: ``python -m benchmarks``. See docs/results/speed.md."""
