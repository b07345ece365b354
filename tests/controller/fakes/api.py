"""The controller's HTTP API, in front of a FakeNetwork."""

import falcon.testing

from controller.api.routes import create_api


class _Driver:
    def __init__(self, net):
        self.net, self.core = net, net.core

    def now(self):
        return self.net.now

    def wait(self, start):
        answers = []
        start(answers.append)
        self.net.run()
        deadline = self.net.now + 120
        while not answers:
            assert self.net.now < deadline, "the request is never answered"
            self.net.run(1)
        return answers[0]


def api_client(net):
    return falcon.testing.TestClient(create_api(_Driver(net)), headers={"Host": "localhost"})
