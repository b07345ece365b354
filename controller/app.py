"""The Ryu app: ``ryu-manager controller.app``. It only turns Ryu's events into calls."""

import sys
import time
from typing import Any

from ryu.base.app_manager import RyuApp
from ryu.controller import ofp_event
from ryu.controller.handler import DEAD_DISPATCHER, MAIN_DISPATCHER, set_ev_cls
from ryu.lib import hub
from ryu.ofproto import ofproto_v1_3

from controller.adapter import web
from controller.adapter.configuration import format_log, read_settings
from controller.adapter.decode import DECODED_MESSAGES, decode, parse_table_features_lazily
from controller.adapter.driver import Driver
from controller.adapter.solver_client import SolverChild, SolverClient
from controller.api import create_api
from controller.core import Core
from topologies.errors import InputError
from topologies.load import load_network

_MESSAGE_EVENTS = [getattr(ofp_event, f"Event{message.__name__}") for message in DECODED_MESSAGES]


class Flowloom(RyuApp):
    OFP_VERSIONS = (ofproto_v1_3.OFP_VERSION,)
    LOGGER_NAME = "flowloom"

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        try:
            self._settings = settings = read_settings(self.CONF)
            core = Core(
                settings, load_network(settings.network) if settings.network else None, time.monotonic()
            )
            self._listener = web.listen(settings)
        except InputError as error:
            self.logger.error("flowloom: %s", error)
            sys.exit(2)
        format_log(settings)
        parse_table_features_lazily()
        self._child = None if settings.solver_url else SolverChild()
        self._driver = Driver(
            core, SolverClient(self._child.url if self._child else settings.solver_url or "")
        )
        self._workers: list[Any] = []

    def start(self) -> None:
        super().start()
        api = create_api(self._driver)
        self._workers.append(hub.spawn(self._driver.run))
        if self._child:
            self._workers.append(hub.spawn(self._child.keep_alive))
        if self._listener:
            self._workers.append(hub.spawn(web.serve, self._listener, api))
        else:
            web.mount_in_ryu(self._settings, api)
        self.logger.info(
            "Flowloom is up, with its API at http://%s:%d", self._settings.api_host, self._settings.api_port
        )

    def close(self) -> None:
        for worker in self._workers:
            hub.kill(worker)
        if self._child:
            self._child.stop()

    @set_ev_cls(ofp_event.EventOFPStateChange, [MAIN_DISPATCHER, DEAD_DISPATCHER])
    def _state_changed(self, event: Any) -> None:
        if event.state == MAIN_DISPATCHER:
            self._driver.connect(event.datapath)
        else:
            self._driver.disconnect(event.datapath)

    @set_ev_cls(_MESSAGE_EVENTS, MAIN_DISPATCHER)
    def _message(self, event: Any) -> None:
        self._driver.handle(event.msg.datapath, decode(event.msg))

    @set_ev_cls(ofp_event.EventOFPHello)
    def _hello(self, event: Any) -> None:
        if event.msg.version < ofproto_v1_3.OFP_VERSION:
            self._driver.core.fabric.journal.warning(
                "handshake.refused",
                f"the switch at {event.msg.datapath.address[0]} speaks OpenFlow 1.{event.msg.version - 1} "
                "at most, and Flowloom needs 1.3; in Mininet, give it protocols=OpenFlow13",
            )
