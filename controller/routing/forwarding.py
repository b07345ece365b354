"""Says what forwards the traffic that has no rules of its own: standing routes, or the controller."""

from weakref import WeakSet

from controller.settings import Settings
from controller.switches.switch import Switch
from solvers.registry import DEFAULT_SOLVER


class Forwarding:
    """``why_reactive`` says what rules standing routes out. It ``is_by_choice`` if an option does, and
    otherwise the planner keeps it current.

    A reason holds for the whole network, but callers ask about the switch or the host that concerns them.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._handing_on: WeakSet[Switch] = WeakSet()
        self.why_reactive = settings.against_standing_routes
        if not self.why_reactive and self.waits_for(settings.solver):
            self.why_reactive = f"solver {settings.solver} is to route every packet"
        self.is_by_choice = self.why_reactive is not None

    @property
    def is_reactive(self) -> bool:
        """Whether no switch is to have standing routes."""
        return self.why_reactive is not None

    def serves(self, dpid: int) -> bool:
        """Whether the switch is to have standing routes. They may still be on their way in."""
        return self.why_reactive is None

    def leads_to(self, mac: str) -> bool:
        """Whether a standing route may carry packets to the host. An exact route must then tag them."""
        return self.why_reactive is None

    def carries(self, dpid: int, mac: str) -> bool:
        """Whether packets from the switch to the host take a standing route while they have no rules."""
        return self.serves(dpid) and self.leads_to(mac)

    def waits_for(self, solver: str | None) -> bool:
        """Whether the traffic for which the user names this solver may take no standing route."""
        return solver not in (None, DEFAULT_SOLVER) and self._settings.forwarding != "standing"

    def hands_on(self, switch: Switch) -> bool:
        """Whether the switch's table 0 now passes what it does not match to standing routes."""
        return switch in self._handing_on

    def set_handing_on(self, switch: Switch, *, hands_on: bool) -> None:
        """That holds for as long as the switch's connection."""
        if hands_on:
            self._handing_on.add(switch)
        else:
            self._handing_on.discard(switch)

    def notices(self) -> list[str]:
        return [self.reactive_in_words()] if self.is_reactive and not self.is_by_choice else []

    def reactive_in_words(self) -> str:
        return f"no standing routes, so new flows wait for the controller: {self.why_reactive}"
