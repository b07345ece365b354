"""Flowloom: a traffic-engineering controller for OpenFlow 1.3 networks."""
