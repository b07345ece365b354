"""The commands of ``flowloom``. Each imports what it needs when it runs, so that help stays quick."""
