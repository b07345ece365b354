"""The media that carry a lab's wireless frames, and what each radio can hear.

It may use the plan and the system, and never a running lab.
"""
