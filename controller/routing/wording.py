"""Routes in words, for the log."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from controller.switches.rules import GroupType, Rule
from controller.switches.switch import Switch
from solvers.placement import Hop


def way(source: str, hops: Sequence[Hop]) -> str:
    """A path is ``a - b - c``. A tree adds each further branch, as in ``a - b - c, b - d``."""
    return ", ".join(_branches(hops)) or f"within {source}"


def solved_by(solver: str, solve_ms: float) -> str:
    return f"solver {solver} took {solve_ms:.2f} ms"


def all_groups(switches: Mapping[int, Switch], rules: Iterable[Rule]) -> list[str]:
    """Name the switches that copy packets by a group. One that has no groups lists the outputs instead."""
    holders = (switches.get(rule.dpid) for rule in rules if rule.group is GroupType.ALL)
    return sorted({switch.node for switch in holders if switch and switch.table.groups_work})


def groups_on(nodes: Sequence[str]) -> str:
    return f"ALL group{'s' * (len(nodes) > 1)} on {', '.join(nodes)}" if nodes else ""


def clauses(*parts: object) -> str:
    return "; ".join(str(part) for part in parts if part)


def _branches(hops: Sequence[Hop]) -> Iterator[str]:
    onward: dict[tuple[str, str | None], list[Hop]] = {}
    for hop in hops:
        onward.setdefault((hop.source, hop.copy_for), []).append(hop)
    entered = {(hop.target, hop.copy_for) for hop in hops}
    starts = sorted((start for start in onward if start not in entered), key=lambda start: bool(start[1]))
    for start, copy in starts:  # It grows as the branches are followed.
        while onward[start, copy]:
            nodes = [start]
            while following := onward.get((nodes[-1], copy)):
                nodes.append(following.pop(0).target)
            starts += ((node, copy) for node in nodes[1:-1])
            yield " - ".join(nodes) + " (a copy of its own)" * bool(copy)
