from tests.controller.fakes.network import FakeNetwork
from tests.solvers.cases import network_of

GROUP = "239.1.1.1"


class Operated(FakeNetwork):
    """A network that is operated through the API."""

    def change(self, *flows, id_="r", **fields):
        return self.call("PATCH", f"requests/{id_}", fields | ({"flows": flows} if flows else {}))

    def drain(self, **fields):
        return self.call("POST", "drains", fields)

    def links(self, id_="r"):
        return [hop.link for route in self.report(id_).routes for hop in route.hops]

    def watch(self, *probes):
        """After each message to a switch, each frame from its host must reach its receivers once."""

        def probe():
            for source, frame, receivers in probes:
                got = self.carried(source, frame)
                assert all(got.get(host) == 1 for host in receivers), got
                assert max(got.values(), default=1) == 1, got

        self.after_each_message = probe

    def restarted(self, down_s=0):
        self.after_each_message = lambda: None
        self.kill_controller()
        self.now += down_s
        self.start_controller()
        return self.run(4)


def operated(shape, seed=0, nodes=None, links=None, **options):
    return Operated(network_of(shape, nodes=nodes or {}, links=links or {}), seed, **options).started()
