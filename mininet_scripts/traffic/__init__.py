"""Sends packets between a running lab's hosts, and counts them where they arrive.

It may use a running lab, but no probe.
"""
