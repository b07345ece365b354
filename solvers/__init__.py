"""Requests, placements, the ledger, the checker, the algorithms and the service that runs them."""
