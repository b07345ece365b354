"""Reads what really happens in a running lab, without asking the controller.

It may use a running lab and its traffic.
"""
