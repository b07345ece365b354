"""Everything that knows Ryu or eventlet, apart from the app class itself."""
