"""Charts of the simulator's figures, with one wording for each figure."""

import math

from flowloom._report.model import Chart

# For each column of the simulator, what a title calls it and what an axis does.
WORDING = {
    "accepted_pct": ("Acceptance", "Requests accepted (%)"),
    "delivered_pct": ("Traffic delivered", "Traffic delivered, counted at each destination (%)"),
    "cpu_ms": ("Solver time", "CPU time per request (ms)"),
    "hops": ("Route size", "Hops per accepted flow"),
    "delay_ms": ("Delay", "Mean delay of accepted flows (ms)"),
    "active_links": ("Active links", "Links that carry a route"),
    "asleep_pct": ("Links asleep", "Links asleep (%)"),
    "link_use_pct": ("Link use", "Mean link use (%)"),
    "clique_use_pct": ("Clique use", "Mean clique use (%)"),
    "clique_spread_pct": ("Clique imbalance", "Fullest minus emptiest clique (points)"),
    "flow_entries": ("Flow entries", "Flow entries in all switches"),
    "flow_table_use_pct": ("Flow-table use", "Mean flow-table use (%)"),
    "flow_entry_spread": ("Flow-table imbalance", "Fullest minus emptiest table (entries)"),
    "group_entries": ("Group entries", "Group entries in all switches"),
    "group_table_use_pct": ("Group-table use", "Mean group-table use (%)"),
    "control_stretch_hops": ("Control-path stretch", "Worst extra hops per request, mean"),
}
# The same for the columns that only one built-in study has.
_OWN_WORDING = {
    "small_clique_use_pct": ("Use of small cliques", "Mean use of cliques of up to 6 links (%)"),
    "large_clique_use_pct": ("Use of large cliques", "Mean use of cliques of over 6 links (%)"),
    "stranded_pct": ("Traffic stranded by a failure", "Traffic stranded, mean over links (%)"),
    "worst_stranded_pct": ("Traffic stranded by the worst failure", "Traffic stranded (%)"),
    "lost_pct": ("Traffic lost despite waking links", "Traffic lost, mean over links (%)"),
    "mean_links_woken": ("Links that must wake after a failure", "Links woken, mean over failures"),
    "gain_points": ("Traffic gained", "Delivered beyond placing on what is left (points)"),
    "rules_changed": ("Rules changed", "Rules changed per admitted request"),
    "front_found_pct": ("Share of the exact front", "Pareto-optimal scores found (%)"),
}


def chart(
    column: str,
    subject: str,
    *,
    x: str,
    x_label: str,
    part: str | None = None,
    series: str | None = None,
    panel: str | None = None,
    bars: bool = False,
) -> Chart:
    """Plot ``column`` for the rows of one ``part`` of a study, or for all."""
    title, y_label = (WORDING | _OWN_WORDING)[column]
    return Chart(
        name="-".join(filter(None, (part, column))).replace("_", "-"),
        title=f"{title} {subject}",
        x=x,
        x_label=x_label,
        y=column,
        y_label=y_label,
        series=series,
        panel=panel,
        where={} if part is None else {"part": part},
        bars=bars,
        log_y=column == "cpu_ms",
        possible=(-100 if column.endswith("_points") else 0, 100 if column.endswith("_pct") else math.inf),
    )
