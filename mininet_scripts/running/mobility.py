"""Changes the air of a running lab: moves its nodes, and sets the loss of its links."""

import subprocess
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace

from mininet_scripts.errors import LabError
from mininet_scripts.plan.medium import Medium
from mininet_scripts.radios import wmediumd
from mininet_scripts.radios.air import NFT, chains_of, rewriting
from mininet_scripts.radios.reach import Reach
from mininet_scripts.running.lab import Lab
from topologies.motion import Place, Track

_STEP_S = 0.2


class Mobility:
    """A lab has one, which several threads may use."""

    def __init__(self, lab: Lab) -> None:
        self._lab = lab
        self._lock = threading.Lock()
        self._reach = Reach(lab.plan.radios, lab.plan.air)
        self._signals = wmediumd.Signals(self._reach)

    @property
    def places(self) -> dict[str, Place]:
        return {**self._reach.radios.ground.places, **self._reach.moved}

    def move(self, places: Mapping[str, Place]) -> None:
        """The controller is told, for its page. It learns of links only from what the radios hear."""
        plan = self._lab.plan
        with self._lock:
            self._change(replace(self._reach, moved={**self._reach.moved, **places}))
        if plan.controller and not plan.app:
            positions = {node: plan.radios.ground.position(place) for node, place in places.items()}
            with suppress(LabError):  # It may have been killed on purpose.
                self._lab.api.call("PATCH", "/v1/positions", {"positions": positions})

    def set_loss(self, link_id: str, loss: float) -> None:
        self._reach.radios.link(link_id)
        with self._lock:
            air = self._reach.plan
            self._change(replace(self._reach, plan=replace(air, link_loss={**air.link_loss, link_id: loss})))

    @contextmanager
    def following(self, tracks: Mapping[str, Track]) -> Iterator[None]:
        """Move nodes along their tracks in the background. A failure there is raised at the end."""
        stopped, started = threading.Event(), time.monotonic()
        failures: list[Exception] = []

        def step() -> None:
            now_s = time.monotonic() - started
            self.move({node: track.at(now_s) for node, track in tracks.items()})

        def walk() -> None:
            try:
                while not stopped.wait(_STEP_S):
                    step()
            except (LabError, OSError) as error:
                failures.append(error)

        step()
        thread = threading.Thread(target=walk, name="mobility", daemon=True)
        thread.start()
        try:
            yield
        finally:
            stopped.set()
            thread.join()
        if failures and self._lab.namespace().exists():
            raise LabError(f"the nodes stopped moving: {failures[0]}")

    def _change(self, reach: Reach) -> None:
        medium = self._lab.started.medium
        assert medium is not None
        if commands := list(rewriting(chains_of(self._reach, medium), chains_of(reach, medium))):
            process = self._lab.spawn(*NFT, stdin=subprocess.PIPE, stderr=subprocess.PIPE)
            _, complaint = process.communicate("\n".join([*commands, ""]))
            if process.returncode:
                raise LabError(f"nft failed: {complaint.strip()}")
        self._reach = reach
        if medium is Medium.WMEDIUMD and self._signals.follow(reach, time.monotonic()):
            self._lab.path(wmediumd.CONFIG_FILE).write_text(wmediumd.configuration(reach))
            self._lab.run(*wmediumd.RESTART)
