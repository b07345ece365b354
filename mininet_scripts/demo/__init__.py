"""``flowloom demo``: the main job, narrated and checked with real packets.

It may use a running lab, its traffic and its probes.
"""
