"""What each experiment should show, judged on its rows."""

from collections.abc import Sequence
from statistics import fmean, median

from flowloom._report.estimates import figure, matching, numbers
from flowloom._report.model import Row, Target
from mininet_scripts.experiments import link_changes, overload
from mininet_scripts.experiments.mobility import WALKING_M_S

_MOST_LOSS_PERCENT = 1
_CLIQUE_TOLERANCE = 0.1
_LEAST_UNDER_OVERLOAD, _LEAST_ON_THE_MOVE = 0.99, 0.98
_LONGEST_GAP_MS = 1500


def qos_routing(rows: Sequence[Row]) -> list[Target]:
    links = {
        solver: fmean(numbers(matching(rows, {"solver": solver}), "active_links"))
        for solver in ("active-links", "larac", "spd")
    }
    loss = 100 * (1 - _total(rows, "received") / _total(rows, "sent"))
    return [
        Target(
            "active-links uses fewer links than larac and spd",
            ", ".join(f"{solver} {mean:.1f}" for solver, mean in links.items()),
            links["active-links"] < min(links["larac"], links["spd"]),
        ),
        Target(
            f"Admitted flows lose under {_MOST_LOSS_PERCENT}% of their packets",
            f"{loss:.2f}% of {_total(rows, 'sent'):.0f}",
            loss < _MOST_LOSS_PERCENT,
        ),
    ]


def timeouts(rows: Sequence[Row]) -> list[Target]:
    """A clean record with LRU shows nothing unless the same workload overflows tables without it."""
    fixed, evicting = (matching(rows, {"scheme": scheme}) for scheme in ("fixed", "adaptive + LRU"))
    worst_fixed, worst = (max(numbers(group, "table_full")) for group in (fixed, evicting))
    most_lost = max(numbers(evicting, "lost"))
    return [
        Target(
            "With LRU no table is ever full, where fixed timeouts fill them",
            f"at most {worst:.0f} events in a run, against {worst_fixed:.0f}",
            worst == 0 if worst or worst_fixed else None,
        ),
        Target("With LRU no packet is lost", f"at most {most_lost:.0f} in a run", most_lost == 0),
    ]


def multicast(rows: Sequence[Row]) -> list[Target]:
    def saving(solver: str, column: str) -> float:
        used, baseline = (_total(matching(rows, {"solver": name}), column) for name in (solver, "unicast"))
        return 1 - used / baseline

    savings = {
        solver: (saving(solver, "link_mb"), saving(solver, "flow_entries")) for solver in ("auto", "ofmaa")
    }
    return [
        *(
            Target(
                f"{solver} needs fewer bytes and flow entries than unicast",
                f"saves {traffic:.0%} of the bytes and {entries:.0%} of the entries",
                min(traffic, entries) > 0,
            )
            for solver, (traffic, entries) in savings.items()
        ),
        _each_packet_once(rows),
    ]


def energy(rows: Sequence[Row]) -> list[Target]:
    asleep, sent = numbers(rows, "links_asleep"), _total(rows, "sent")
    losses = {kind: _total(rows, f"lost_{kind}") for kind in ("reserved", "unannounced")}
    return [
        Target(
            "Links wake as the load rises, and sleep again when it has gone",
            f"{asleep[0]} of {rows[0]['links']} asleep, then {min(asleep)}, then {asleep[-1]}",
            min(asleep) < asleep[0] <= asleep[-1],
        ),
        *(
            Target(f"No {kind} packet is lost", f"{lost:.0f} lost; all flows sent {sent:.0f}", lost == 0)
            for kind, lost in losses.items()
        ),
    ]


def failures(rows: Sequence[Row]) -> list[Target]:
    found = []
    for fault, traffic, target in dict.fromkeys((r["fault"], r["traffic"], r["target"]) for r in rows):
        trials = matching(rows, {"fault": fault, "traffic": traffic})
        gaps, met = numbers(trials, "gap_ms"), _total(trials, "met")
        measured = (
            f"gap {figure(median(gaps), 3)} ms (median), {figure(max(gaps), 3)} ms (worst); "
            f"{_total(trials, 'lost'):.0f} lost; met in {met:.0f} of {len(trials)}"
        )
        found.append(Target(f"{fault} ({traffic}): {target}", measured, met == len(trials)))
    return found


def guarantees(rows: Sequence[Row]) -> list[Target]:
    found = []
    for traffic, load, target in dict.fromkeys((r["traffic"], r["load"], r["target"]) for r in rows):
        trials = matching(rows, {"traffic": traffic, "load": load})
        shares = numbers(trials, "delivered_percent")
        measured = f"{min(shares):.1f} to {max(shares):.1f}% arrived"
        found.append(Target(f"{traffic} ({load}): {target}", measured, _total(trials, "met") == len(trials)))
    return found


def lending(rows: Sequence[Row]) -> list[Target]:
    found = []
    for links, name, target in dict.fromkeys((r["links"], r["figure"], r["target"]) for r in rows):
        trials = matching(rows, {"links": links, "figure": name})
        values = numbers(trials, "value")
        measured = f"{min(values):.3g} to {max(values):.3g}"
        found.append(Target(f"{name} ({links}): {target}", measured, _total(trials, "met") == len(trials)))
    return found


def wireless(rows: Sequence[Row]) -> list[Target]:
    booked, counted = (numbers(matching(rows, {"load": load}), "load_mbps") for load in ("booked", "counted"))
    misses = [abs(got - due) / (due or got) for due, got in zip(booked, counted, strict=True) if due or got]
    found = [
        _each_packet_once(rows),
        Target(
            f"Each clique's counted load is within {_CLIQUE_TOLERANCE:.0%} of what was booked",
            f"at most {max(misses, default=0):.1%} off, over {len(misses)} loaded cliques",
            max(misses) <= _CLIQUE_TOLERANCE if misses else None,
        ),
    ]
    for solver in ("embed-ilp", "embed-ga"):
        on, off = (
            _total(matching(rows, {"load": "counted", "method": f"{solver}, advantage {state}"}), "load_mbps")
            for state in ("on", "off")
        )
        claim = f"The multicast advantage saves airtime with {solver}"
        found.append(Target(claim, f"{on:.2f} against {off:.2f} Mbit/s, over all cliques and runs", on < off))
    for admission in (*overload.SOLVERS, overload.BASELINE):
        runs, is_aware = matching(rows, {"admission": admission}), admission != overload.BASELINE
        share, accepted, asked = _delivered(runs), _total(runs, "accepted_mbps"), _total(runs, "asked_mbps")
        how_much = f"{'at least' if is_aware else 'less than'} {_LEAST_UNDER_OVERLOAD:.0%}"
        claim = f"Under overload, {admission} delivers {how_much} of what it accepted"
        measured = f"{share:.2%}; it accepted {accepted:.1f} of {asked:.1f} Mbit/s"
        found.append(Target(claim, measured, (share >= _LEAST_UNDER_OVERLOAD) == is_aware))
    return found


def in_band(rows: Sequence[Row]) -> list[Target]:
    return [
        Target(claim, f"{_total(rows, lost):.0f} of {_total(rows, sent):.0f}", not _total(rows, lost))
        for claim, lost, sent in (
            ("No control packet is lost", "control_lost", "control_packets"),
            ("No data packet is lost", "lost", "sent"),
        )
    ]


def mobility(rows: Sequence[Row]) -> list[Target]:
    found = []
    for traffic in ("unicast", "multicast"):
        runs = matching(rows, {"traffic": traffic, "speed_m_s": WALKING_M_S})
        claim = f"At walking speed, {traffic} delivers at least {_LEAST_ON_THE_MOVE:.0%} while a route exists"
        measured = f"{_delivered(runs):.2%} of {_total(runs, 'due'):.0f}"
        found.append(Target(claim, measured, _delivered(runs) >= _LEAST_ON_THE_MOVE))
    lossy = matching(rows, {"change": link_changes.LOSSY})
    worst = min(_delivered([row]) for row in lossy)
    claim = (
        f"A link that loses {link_changes.LOSS:.0%} costs under {1 - _LEAST_ON_THE_MOVE:.0%} "
        f"from {link_changes.GRACE_S:g} s on"
    )
    found.append(Target(claim, f"at most {1 - worst:.2%} in {len(lossy)} trials", worst > _LEAST_ON_THE_MOVE))
    gaps = numbers(matching(rows, {"change": link_changes.VANISHED}), "gap_ms")
    claim = f"A link that vanishes costs under {_LONGEST_GAP_MS / 1000:g} s"
    found.append(Target(claim, f"{min(gaps):.0f} to {max(gaps):.0f} ms", max(gaps) < _LONGEST_GAP_MS))
    return found


def _delivered(rows: Sequence[Row]) -> float:
    return 1 - _total(rows, "missed") / due if (due := _total(rows, "due")) else 0.0


def _each_packet_once(rows: Sequence[Row]) -> Target:
    expected, lost, duplicated = (_total(rows, column) for column in ("expected", "lost", "duplicated"))
    return Target(
        "Every receiver gets each packet once",
        f"{lost:.0f} lost and {duplicated:.0f} duplicated of {expected:.0f}",
        lost == duplicated == 0 if expected else None,
    )


def _total(rows: Sequence[Row], column: str) -> float:
    return sum(numbers(rows, column))
