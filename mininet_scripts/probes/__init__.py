"""Reads what really happens in a running lab, without asking the controller.

It may use the lab and its traffic.
"""
