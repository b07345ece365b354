"""Compares two solvers on a network of your own, while a link under the traffic is cut.

sudo .venv/bin/python examples/compare_solvers.py NETWORK
"""

import sys
import time

import flowloom

with flowloom.Lab(sys.argv[1] if len(sys.argv) > 1 else "nsfnet") as lab:
    print(*lab.notes, sep="\n")
    video = flowloom.Demand(lab.hosts[0], lab.hosts[-1], bandwidth_mbps=2)
    for solver in ("auto", "larac"):
        reservation = lab.reserve(video, solver=solver)
        if not reservation.accepted:
            sys.exit(f"{solver} rejected it: {reservation.reason}")
        route = reservation.links[0]
        stream = lab.stream(video).start()
        time.sleep(1)
        with lab.cut_link(route[0]):
            time.sleep(1)
            got = stream.finish()
        print(f"{solver}: over {', '.join(route)}; lost {got.lost} of {got.expected} packets ", end="")
        print(f"({got.loss:.1%}), mean delay {got.delay_ms:.2f} ms, longest gap {got.gap_ms:.0f} ms")
        lab.release(reservation)
        lab.wait_until_whole()
