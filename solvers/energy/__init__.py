"""Fernández-Fernández et al.: energy and QoS with in-band control. See docs/design/solvers/energy.md."""
