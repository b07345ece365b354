"""The controller of a lab: stock ``ryu-manager``, configured and watched as a user would."""

import json
import subprocess
from collections.abc import Callable
from pathlib import Path

from mininet_scripts.api_client import ApiClient
from mininet_scripts.errors import LabError, with_log
from mininet_scripts.plan import API_PORT, NETWORK_FILE, RUN_FOLDER, LabPlan
from mininet_scripts.programs import wait_for
from topologies.node_link import to_node_link

CONFIG_FILE = RUN_FOLDER / "controller.conf"


def write_configuration(plan: LabPlan) -> None:
    NETWORK_FILE.write_text(json.dumps(to_node_link(plan.network)))
    options = plan.options | {"network": NETWORK_FILE, "api_host": "127.0.0.1", "api_port": API_PORT}
    CONFIG_FILE.write_text("[flowloom]\n" + "".join(f"{name} = {value}\n" for name, value in options.items()))


class ControllerProcess:
    def __init__(self, plan: LabPlan) -> None:
        self._plan = plan
        self._api = ApiClient(Path("/proc/self/ns/net"), token=plan.options.get("api_token"))
        self._timeout_s = 60 + len(plan.network.nodes)
        command = "ryu-manager", "--config-file", CONFIG_FILE, "controller.app"
        with plan.log.open("ab") as log:
            # In a session of its own, because Ctrl-C at the prompt is not meant for it.
            self._process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, start_new_session=True
            )

    def wait_until_healthy(self) -> None:
        self._wait(self._api.is_healthy, "the controller to start")

    def wait_for_links(self) -> None:
        network = self._plan.network

        def complete() -> bool:
            found = self._api.get("/v1/topology")
            return (len(found["nodes"]), len(found["links"])) == (len(network.nodes), len(network.links))

        self._wait(complete, f"the controller to find {len(network.links)} links")

    def wait_for_hosts(self) -> None:
        count = len(self._plan.network.nodes)
        self._wait(
            lambda: len(self._api.get("/v1/topology")["hosts"]) >= count,
            f"the controller to find {count} hosts",
        )

    def _wait(self, condition: Callable[[], bool], what: str) -> None:
        try:
            wait_for(lambda: self._process.poll() is not None or condition(), what, self._timeout_s)
            if self._process.poll() is not None:
                raise LabError(f"the controller stopped with status {self._process.returncode}")
        except LabError as error:
            log = self._plan.log.read_text(errors="replace") if self._plan.log.is_file() else ""
            raise LabError(with_log(error, "Its log", log)) from None
