"""The evaluation of Han, section 3."""

from functools import partial

from flowloom._loading import load_network
from flowloom._report.model import Chart, Row
from flowloom._studies.settings import Seeds, Settings, Several, Size
from flowloom._studies.simulator import Arrival, Workload, simulate
from flowloom._studies.study import Case, Study
from solvers.bottleneck.exact import BottleneckExact
from solvers.bottleneck.ga import BottleneckGa
from solvers.ledger import Ledger
from solvers.request import Flow, Request
from solvers.solver import Solver
from topologies.model import Arc, Network


class BottleneckSettings(Settings):
    seeds: Seeds = 1000
    populations: Several[Size] = (50, 100, 200)
    generations: Size = 30


QUICK = {"seeds": 20}


def study(settings: BottleneckSettings) -> Study:
    workload = partial(_west_to_east, generations=settings.generations)
    case = partial(Case, network=load_network("han20"), workload=workload, probe=_costs)
    cases = [case(labels={}, solver=solver) for solver in ("auto", "bottleneck-exact")]
    cases += (
        case(
            labels={"solver": f"bottleneck-ga population={size}"},
            solver="bottleneck-ga",
            parameters={"population": size, "generations": settings.generations},
        )
        for size in settings.populations
    )
    curve = partial(Chart, x="generation", x_label="Generation", series="solver")
    return Study(
        title="Link cost plus the dearest node",
        description="One path from node 0 to node 19 of han20, as in Han (2018). Its cost is that of its"
        " links plus that of its dearest node. The exact method and auto have no generations, so their lines"
        " are flat. auto does not aim at this cost, and has no target here.",
        seeds=settings.seeds,
        settings=settings.model_dump(),
        cases=cases,
        charts=[
            curve(name="cost", title="Best cost in each generation", y="cost", y_label="Mean path cost"),
            curve(
                name="optimal",
                title="Runs at the optimum",
                y="optimal_pct",
                y_label="Share of runs (%)",
                possible=(0, 100),
            ),
        ],
    )


def _west_to_east(network: Network, seed: int, generations: int) -> Workload:
    """The seed matters only to the solver. The horizon is counted in generations."""
    flow = Flow(network.nodes[0].id, (network.nodes[-1].id,))
    return Workload((Arrival(Request("r1", (flow,))),), horizon=generations)


def _costs(name: str, solver: Solver, network: Network, workload: Workload) -> list[Row]:
    if isinstance(solver, BottleneckGa):
        costs = [champion.cost for champion in solver.evolve(workload.requests[0].flows[0], Ledger(network))]
    else:
        costs = [_cost(name, solver, network, workload)] * (int(workload.horizon or 0) + 1)
    optimum = _cost("bottleneck-exact", BottleneckExact(), network, workload)
    return [
        {"generation": generation, "cost": cost, "optimal_pct": 100 * (cost <= optimum)}
        for generation, cost in enumerate(costs)
    ]


def _cost(name: str, solver: Solver, network: Network, workload: Workload) -> float:
    ((_, placement),) = simulate(name, solver, network, workload).placed
    path = [Arc(network.link[hop.link], hop.source, hop.target) for hop in placement.routes[0].hops]
    return BottleneckExact().cost(network, path)
