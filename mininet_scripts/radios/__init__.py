"""A lab's radios: where they are, and the media that carry their frames.

It uses the lab's plan and programs, and never a running lab.
"""
