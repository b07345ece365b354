"""The OpenFlow controller. ``app`` and ``adapter`` speak to Ryu; the rest does no I/O."""
