"""The simulator, and the studies that compare solvers on it. See docs/tasks/studies.md."""
