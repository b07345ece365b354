"""How the rows that the lab's experiments measure are reported. See docs/tasks/experiments.md."""
