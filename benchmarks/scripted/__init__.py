"""OpenFlow 1.3 switches that cost next to nothing. They share no code with Flowloom's codec, or Ryu's."""
