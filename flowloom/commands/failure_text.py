"""What ``flowloom solve --failures`` adds, for people to read."""

from collections.abc import Iterator, Sequence

from solvers.failures import LinkFailure

_IDS_SHOWN = 5


def failure_lines(failures: Sequence[LinkFailure]) -> Iterator[str]:
    """The worst failure comes first."""
    for failure in sorted(failures, key=lambda one: (-one.lost_mbps, -len(one.lost), -one.highest_load)):
        text = f"without {failure.link}: {failure.affected} affected, {len(failure.lost)} lost"
        if failure.lost:
            more = ", ..." if len(failure.lost) > _IDS_SHOWN else ""
            text += f" ({failure.lost_mbps:.10g} Mbit/s: {', '.join(failure.lost[:_IDS_SHOWN])}{more})"
        if failure.fullest_link is not None:
            text += f", fullest link {failure.fullest_link} at {failure.highest_load:.1%}"
        yield text
    yield f"{sum(bool(failure.lost) for failure in failures)} of {len(failures)} link failures lose a request"
