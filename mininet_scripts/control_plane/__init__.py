"""Starts a lab's controllers and their etcd, and calls their API, as a user would.

It may use the plan and the system, and never imports the controller.
"""
