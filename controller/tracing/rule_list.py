"""Lists the rules and groups that a switch says it holds, whoever made them."""

from collections.abc import Iterator

from controller.routing.context import Context
from controller.routing.solver_session import Failure
from controller.switches.counter_reader import CounterReading
from controller.switches.messages import Query
from controller.switches.switch import Switch
from controller.timeline import Future
from controller.tracing.forms import CountedGroupReport, RuleReport
from controller.tracing.reading import PATIENCE_S, Reading
from controller.tracing.wording import group_report, rule_report


def list_rules(context: Context, switch: Switch) -> Future[Iterator[RuleReport] | Failure]:
    """The rules come table by table, and are put into words only as they are taken."""
    answer = Future[Iterator[RuleReport] | Failure]()

    def settle() -> None:
        answer.set(
            _reports(reading)
            if reading.is_whole
            else Failure(f"switch {switch.node} does not list its rules")
        )

    reading = Reading(switch, settle)
    context.timeline.after(PATIENCE_S, settle)
    return answer


def list_groups(context: Context, switch: Switch) -> Future[Iterator[CountedGroupReport] | Failure]:
    answer = Future[Iterator[CountedGroupReport] | Failure]()

    def settle(reading: CounterReading) -> None:
        answer.set(
            CountedGroupReport(**dict(group_report(group)), bucket_bytes=reading.buckets.get(group.id))
            for group in sorted(reading.groups, key=lambda group: group.id)
        )

    context.counters.read(switch, (Query.GROUPS, Query.GROUP_COUNTS), settle)
    context.timeline.after(
        PATIENCE_S, lambda: answer.set(Failure(f"switch {switch.node} does not list its groups"))
    )
    return answer


def _reports(reading: Reading) -> Iterator[RuleReport]:
    for rule in reading.rules():
        report, actions = rule_report(reading, rule), (*rule.instructions.applied, *rule.instructions.written)
        groups = [int(action.value or 0) for action in actions if action.kind == "group"]
        report.groups = [group_report(reading.groups[n]) for n in groups if n in reading.groups] or None
        yield report
