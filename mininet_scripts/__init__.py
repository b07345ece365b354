"""The lab: an emulated network with real switches, and tools that send and count packets in it."""
