"""Closes the difference between the rules that owners want and those that switches hold."""

from collections import defaultdict, deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from controller.switches.flow_table import Entry
from controller.switches.messages import Refused, StampFlow
from controller.switches.owner import LEFTOVER, Owner
from controller.switches.rules import Priority, Rule, StampedRules
from controller.switches.switch import Switch
from controller.timeline import Timeline

_BLOCKED_LIMIT_S = 5.0
# How long the rules of a replaced route stay, for the packets that are still on it.
_LINGER_S = 0.25


@dataclass(eq=False, slots=True)
class _Plan:
    """One owner's rules. The next step waits until no message of the last is ``unconfirmed``.

    ``stamped`` is the same as ``desired`` for as long as a new path goes in with nothing in its way.
    """

    owner: Owner
    desired: Sequence[Rule]
    held: list[Entry]
    stamped: StampedRules | None = None
    unconfirmed: int = 0
    announced: bool = False
    linger_until: float = 0.0
    when_tidy: tuple[Callable[[], None], ...] = ()


class Reconciler:
    """Moves each owner's rules in steps, each confirmed by its switches before the next begins:

    1. new rules that no traffic reaches yet;
    2. ingress rules and changed rules, which turn traffic onto them;
    3. unwanted ingress rules;
    4. the other unwanted rules, which traffic no longer reaches.

    A step waits while a slot is still another owner's, or a table is still full of rules on their way
    out, or a link is still waking. No switch is sent more than its table holds.
    """

    def __init__(self, switches: Mapping[int, Switch], timeline: Timeline) -> None:
        self._switches = switches
        self._timeline = timeline
        self._plans: dict[Owner, _Plan] = {}
        self._due: dict[_Plan, None] = {}
        # Per switch, the plans that have sent it something in this run, and in earlier runs that it has yet
        # to confirm. A plan is listed once per message.
        self._sending: defaultdict[int, list[_Plan]] = defaultdict(list)
        self._sent: defaultdict[int, deque[list[_Plan]]] = defaultdict(deque)
        self._may_be_unblocked = False
        self._blocked_since: dict[_Plan, float] = {}
        timeline.every(1.0, self.retry_blocked)

    def want(self, owner: Owner, rules: Sequence[Rule]) -> None:
        """Replace what ``owner`` wants. Nothing is sent until ``run``."""
        if plan := self._plans.get(owner):
            plan.desired, plan.stamped, plan.announced = rules, None, False
        else:
            plan = self._plans[owner] = _Plan(
                owner, rules, [], rules if isinstance(rules, StampedRules) else None
            )
        self._due[plan] = None

    def withdraw(self, owner: Owner, when_gone: Callable[[], None] = lambda: None) -> None:
        if plan := self._plans.get(owner):
            plan.desired, plan.stamped = (), None
            plan.when_tidy += (when_gone,)
            self._due[plan] = None
        else:
            when_gone()

    def when_tidy(self, owner: Owner, action: Callable[[], None]) -> None:
        """Act once an owner that has rules holds no more than it wants."""
        self._plans[owner].when_tidy += (action,)

    def desired(self) -> list[Rule]:
        return [rule for plan in self._plans.values() for rule in plan.desired]

    def run(self) -> None:
        while self._due or self._may_be_unblocked:
            due, self._due = self._due, {}
            if self._may_be_unblocked:
                self._may_be_unblocked = False
                due = dict.fromkeys(self._blocked_since) | due
            for plan in due:
                if not plan.unconfirmed and self._plans.get(plan.owner) is plan:
                    if plan.stamped is None:
                        self._step(plan)
                    else:
                        self._stamp(plan, plan.stamped)
        while self._sending:
            dpid, plans = self._sending.popitem()
            self._sent[dpid].append(plans)
            self._switches[dpid].channel.when_confirmed(partial(self._confirm_oldest, dpid))

    def retry_blocked(self) -> None:
        self._may_be_unblocked = True

    def entry_vanished(self, switch: Switch, entry: Entry, expired: bool) -> None:
        """An entry left the switch unasked. Unless it expired, it is put back."""
        switch.table.remove(entry, already_gone=True)
        if entry.owner is not LEFTOVER:
            self._forget(entry)
            if expired:
                entry.owner.expired()

    def switch_left(self, switch: Switch) -> None:
        while self._sent[switch.dpid]:
            self._confirm_oldest(switch.dpid)
        for entry in switch.table.entries.values():
            if entry.owner is not LEFTOVER:
                self._forget(entry)

    def stamp_refused(self, switch: Switch, message: StampFlow, refusal: Refused) -> None:
        if entry := switch.table.entries.get(message.cookie):
            switch.table.flow_refused(entry, self._refused, refusal)

    def _stamp(self, plan: _Plan, rules: StampedRules) -> None:
        """Take the same steps as ``_step``, without making the rules. Anything unusual is left to that."""
        held, owner, stencils, now = plan.held, plan.owner, rules.stencils, self._timeline.now
        lacking = len(stencils) - len(held)
        if not lacking:
            plan.stamped, plan.announced = None, True
            owner.installed()
            return
        for stencil in stencils[1 + len(held) :] if lacking > 1 else stencils[:1]:
            switch, entry = self._switches.get(stencil.dpid), None
            if switch and not (switch.dormant_ports and _leads_into_sleep(switch, stencil)):
                entry = switch.table.stamp(stencil, rules.headers, owner, now, held[0].cookie if held else 0)
            if entry is None or entry.owner is not owner:
                self._hold_up(plan, entry)
                return
            held.append(entry)
            self._sending[stencil.dpid].append(plan)
            plan.unconfirmed += 1
        if self._blocked_since:
            self._blocked_since.pop(plan, None)
        if lacking == 1:
            owner.downstream_ready()

    def _hold_up(self, plan: _Plan, in_the_way: Entry | None) -> None:
        """After a failure, a flow's old rules are often still on their way out. That is not unusual."""
        other = in_the_way and self._plans.get(in_the_way.owner)
        if other and not other.desired:
            self._blocked_since.setdefault(plan, self._timeline.now)
            if self._timeline.now - self._blocked_since[plan] < _BLOCKED_LIMIT_S:
                return
        plan.stamped, self._due[plan] = None, None

    def _step(self, plan: _Plan) -> None:
        unwanted = plan.held
        if plan.desired:
            held = {entry.rule.slot: entry for entry in plan.held}
            unreached: list[Rule] = []
            switching: list[Rule] = []
            for slot, rule in {rule.slot: rule for rule in plan.desired}.items():
                entry = held.pop(slot, None)
                if entry is None:
                    (switching if rule.ingress else unreached).append(rule)
                elif entry.form is not rule and not entry.rule.acts_like(rule):
                    switching.append(rule)
            if unreached or switching:
                self._install(plan, unreached or switching, turns_traffic=not unreached)
                return
            unwanted = list(held.values())
        self._blocked_since.pop(plan, None)
        self._finish(plan, unwanted)

    def _finish(self, plan: _Plan, unwanted: list[Entry]) -> None:
        """Every rule that is wanted is in place."""
        if plan.desired and not plan.announced:
            plan.announced = True
            if unwanted and plan.owner.lingers:
                plan.linger_until = self._timeline.now + _LINGER_S
                self._timeline.after(_LINGER_S, partial(self._due_again, plan))
            elif unwanted or plan.when_tidy:
                self._due[plan] = None
            plan.owner.installed()
        elif unwanted:
            if not plan.desired or self._timeline.now >= plan.linger_until:
                self._remove(plan, [entry for entry in unwanted if entry.form.ingress] or unwanted)
        else:
            if not plan.desired:
                del self._plans[plan.owner]
            actions, plan.when_tidy = plan.when_tidy, ()
            for action in actions:
                action()

    def _install(self, plan: _Plan, rules: list[Rule], turns_traffic: bool) -> None:
        if obstacle := self._obstacle(plan, rules):
            waited = self._timeline.now - self._blocked_since.setdefault(plan, self._timeline.now)
            if waited > _BLOCKED_LIMIT_S:
                plan.owner.lost(obstacle)
            return
        self._blocked_since.pop(plan, None)
        if turns_traffic:
            plan.owner.downstream_ready()
        held = dict.fromkeys(plan.held)
        for rule in rules:
            table = self._switches[rule.dpid].table
            if replaced := table.in_slot_of(rule):
                held.pop(replaced, None)
            held[table.install(rule, plan.owner, self._timeline.now, self._refused)] = None
            self._sending[rule.dpid].append(plan)
        plan.held = list(held)
        plan.unconfirmed += len(rules)

    def _obstacle(self, plan: _Plan, rules: list[Rule]) -> str | None:
        added: dict[int, int] = {}
        for rule in rules:
            switch = self._switches.get(rule.dpid)
            if switch is None:
                return f"switch {rule.dpid:016x} is not connected"
            if switch.dormant_ports and _leads_into_sleep(switch, rule):
                return f"a link of {switch.node} is asleep"
            if other := switch.table.in_slot_of(rule):
                if other.owner is not plan.owner and other.owner is not LEFTOVER:
                    return f"{other.owner.name} matches the same traffic on {switch.node}"
                continue
            count = added[rule.dpid] = added.get(rule.dpid, 0) + 1
            if not switch.table.has_room(count):
                switch.table.drop_leftovers(lambda leftover: 0 < leftover.priority < Priority.RESERVED)
                if not switch.table.has_room(count):
                    return f"flow table of {switch.node} is full"
        return None

    def _remove(self, plan: _Plan, entries: list[Entry]) -> None:
        for entry in entries:
            self._switches[entry.form.dpid].table.remove(entry)
            self._sending[entry.form.dpid].append(plan)
        removed = set(entries)
        plan.held = [entry for entry in plan.held if entry not in removed]
        plan.unconfirmed += len(entries)
        self.retry_blocked()

    def _confirm_oldest(self, dpid: int) -> None:
        for plan in self._sent[dpid].popleft():
            plan.unconfirmed -= 1
            if not plan.unconfirmed:
                self._due[plan] = None

    def _due_again(self, plan: _Plan) -> None:
        self._due[plan] = None

    def _refused(self, entry: Entry, reason: str | None) -> None:
        plan = self._forget(entry)
        if reason is not None and plan.desired:
            entry.owner.lost(reason)

    def _forget(self, entry: Entry) -> _Plan:
        plan = self._plans[entry.owner]
        plan.held.remove(entry)
        plan.stamped = None
        self._due[plan] = None
        self.retry_blocked()
        return plan


def _leads_into_sleep(switch: Switch, rule: Rule) -> bool:
    return any(output.port in switch.dormant_ports for output in rule.outputs)
