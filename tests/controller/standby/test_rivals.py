from controller.switches.messages import PacketIn, PacketOut
from controller.switches.rules import CONTROLLER_PORT, TO_CONTROLLER
from tests.controller.fakes.network import FakeNetwork
from tests.solvers.cases import network_of


def test_another_flowlooms_beacon_is_a_notice_until_it_stops_and_a_host_cannot_forge_one():
    net, other, sent = FakeNetwork(network_of("ab")), FakeNetwork(network_of("ab"), api_port=8081), []
    other.switches[1].refuses = sent.append
    other.run(4)
    beacon = next(m.data for m in sent if isinstance(m, PacketOut) and m.outputs == TO_CONTROLLER)
    net.started().send(1, beacon)
    assert net.run(3).core.notices.texts() == []
    net.switches[1].tell(PacketIn(CONTROLLER_PORT, beacon))
    (notice,) = net.run().core.notices.texts()
    assert notice.endswith("(API port 8081) controls these switches too")
    assert (net.run(12).core.notices.texts(), net.events("controller.rival")) == ([], 1)
