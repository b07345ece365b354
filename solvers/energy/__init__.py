"""Fernández-Fernández et al.: energy and QoS with in-band control. See docs/solvers/energy.md."""
