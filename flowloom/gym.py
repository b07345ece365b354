"""Importing this module registers ``Routing-v0`` with Gymnasium. See docs/tutorials/routing-methods.md."""

from flowloom._siblings import import_siblings

try:
    import gymnasium
except ImportError:
    raise ImportError("flowloom.gym needs Gymnasium; install it with: pip install 'flowloom[gym]'") from None

import_siblings(__name__)
gymnasium.register("Routing-v0", "flowloom._learning.environment:RoutingEnvironment")
