"""``Routing-v0``: an agent weighs each pair's paths, and the next matrix shows how well it did."""

import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Annotated, Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box, Dict
from numpy.typing import ArrayLike, NDArray
from pydantic import Field

from flowloom._loading import NetworkSource, load_network, load_traffic
from flowloom._siblings import import_siblings
from solvers.engineering.model import Model, Outcome, Routing
from topologies.errors import InputError
from topologies.forms import Form, validate
from topologies.model import Network
from topologies.series.load import TrafficSource
from topologies.series.model import Series

if TYPE_CHECKING:
    from flowloom._learning.packets import Packets

Observation = dict[str, NDArray[np.float32]]


class _Arguments(Form):
    field_noun = "argument"

    k: Annotated[int, Field(ge=1, le=64)]
    history: Annotated[int, Field(ge=1, le=1000)]
    episode_steps: Annotated[int, Field(ge=1)] | None
    lab: bool
    step_s: Annotated[float, Field(ge=0.1, le=3600)]
    total_mbps: Annotated[float, Field(gt=0)]


class _ResetOptions(Form):
    field_noun = "option"

    start: Annotated[int, Field(ge=0)] | None = None


class RoutingEnvironment(gymnasium.Env[Any, ArrayLike]):
    """``pairs`` names the action's rows, ``paths`` each row's columns, and ``arcs`` the observed loads.

    The observed matrices are in ``unit_mbps``, which is the capacity of the widest link.
    """

    def __init__(
        self,
        network: Network | NetworkSource = "abilene",
        traffic: TrafficSource = "gravity",
        *,
        k: int = 4,
        history: int = 4,
        episode_steps: int | None = None,
        reward: Callable[[dict[str, Any]], float] | None = None,
        scale: float = 1.0,
        fields: Mapping[str, str] | None = None,
        lab: bool = False,
        step_s: float = 2.0,
        total_mbps: float = 30.0,
        render_mode: None = None,
    ) -> None:
        timing = {"history": history, "episode_steps": episode_steps, "step_s": step_s}
        self._given = given = validate(_Arguments, {"k": k, "lab": lab, "total_mbps": total_mbps, **timing})
        if reward is not None and not callable(reward):
            raise InputError("reward should be a function of a step's info")
        self.network = network if isinstance(network, Network) else load_network(network, fields=fields)
        self._series = load_traffic(traffic, self.network, scale=scale, fields=fields)
        if (given.episode_steps or 0) > len(self._series):
            raise InputError(
                f"episode_steps is {episode_steps}, but the series has {len(self._series)} steps"
            )
        if not self.network.links:
            raise InputError(f"{self.network.name} has no links, so there is nothing to route")
        self._reward, self._model = reward, Model(self.network)
        self._describe_action(given.k)
        self._describe_observation(given.history)
        self._step = self._end = 0
        self._packets: Packets | None = None

    def _describe_action(self, k: int) -> None:
        model = self._model
        self._paths = paths = model.k_paths(k)
        pairs, firsts, rows = np.unique(paths.pairs, return_index=True, return_inverse=True)
        self._places = rows * k + np.arange(len(paths)) - firsts[rows]  # Of each path's weight in an action.
        self.pairs = [model.ends(pair) for pair in pairs.tolist()]
        self.paths: list[list[list[str]]] = [[] for _ in pairs]
        for path, row in enumerate(rows.tolist()):
            self.paths[row].append(list(model.named(paths.arcs_of(path)).nodes))
        self.action_space = Box(0.0, 1.0, (len(pairs), k), np.float32)

    def _describe_observation(self, history: int) -> None:
        model, series = self._model, self._series
        self.nodes, self.arcs, self.unit_mbps = model.nodes, model.arcs, float(model.capacity_mbps.max())
        # Twice the most that the model can give, since a lab's readings are not exact.
        self._most_rate = 2 * max(1.0, float(series.max()) / self.unit_mbps)
        self._most_load = 2 * max(1.0, float(series.sum(axis=(1, 2)).max() / model.capacity_mbps.min()))
        self._recent = np.zeros((history, *series.shape[1:]), np.float32)
        matrices = Box(0.0, self._most_rate, self._recent.shape, np.float32)
        self.observation_space = Dict(matrices=matrices, loads=Box(0.0, self._most_load, (len(self.arcs),)))

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """The steps before an episode are taken to have followed the standing routes, in the model."""
        super().reset(seed=seed)
        steps, length = len(self._series), self._given.episode_steps
        start = validate(_ResetOptions, options or {}).start
        if start is None:
            start = int(self.np_random.integers(steps - length + 1)) if length else 0
        if start >= steps:
            raise InputError(f"start is {start}, but the series has {steps} steps")
        if self._given.lab and self._packets is None:
            import_siblings("flowloom._lab")
            from flowloom._learning.packets import Packets

            self._packets = Packets(self._model, self._series, self._given.step_s, self._given.total_mbps)
        self._step, self._end = start, min(steps, start + (length or steps))
        past = self._series[max(0, start - len(self._recent)) : start]
        self._recent[:] = 0
        self._recent[len(self._recent) - len(past) :] = past / self.unit_mbps
        loads = self._model.standing.loads(past[-1]) if len(past) else np.zeros(len(self.arcs))
        return self._observation(loads), {}

    def step(self, action: ArrayLike) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Traffic never ends by itself, so an episode is truncated and not terminated."""
        if self._step >= self._end:
            raise gymnasium.error.ResetNeeded("the episode has ended or not begun; call reset")
        matrix, outcome, more = self._carry(self._routing(action), self._series[self._step])
        info = {"step": self._step, **outcome._asdict(), **more}
        self._step += 1
        self._recent[:-1] = self._recent[1:]
        self._recent[-1] = np.minimum(matrix / self.unit_mbps, self._most_rate)
        reward = -outcome.highest_load if self._reward is None else float(self._reward(info))
        return self._observation(outcome.loads), reward, False, self._step == self._end, info

    def routes(self, action: ArrayLike) -> list[dict[str, Any]]:
        """Return an action as pair routes, such as ``Client.set_routes`` takes."""
        return self._routing(action).routes()

    def close(self) -> None:
        if self._packets is not None:
            self._packets.close()
        self._packets, self._end = None, 0

    def _routing(self, action: ArrayLike) -> Routing:
        weights = np.asarray(action).reshape(-1)
        if weights.size != len(self.pairs) * self._given.k:
            raise InputError(
                f"an action has {len(self.pairs)} by {self._given.k} weights, not {weights.size}"
            )
        weights = weights[self._places].astype(float)
        if not math.isfinite(weights.sum()):
            raise InputError("an action's weights should be finite numbers")
        return self._model.weighted(self._paths, np.maximum(weights, 0.0, out=weights))

    def _carry(self, routing: Routing, matrix: Series) -> tuple[Series, Outcome, dict[str, Any]]:
        return (
            self._packets.carry(routing, matrix) if self._packets else (matrix, routing.outcome(matrix), {})
        )

    def _observation(self, loads: NDArray[np.floating[Any]]) -> Observation:
        return {
            "loads": np.minimum(loads, self._most_load, dtype=np.float32),
            "matrices": self._recent.copy(),
        }
