"""The plots of each experiment."""

from functools import partial

from flowloom._report.model import Chart

_by_flows = partial(Chart, x="flows", x_label="Flows offered", series="solver", panel="network")
QOS_ROUTING = (
    _by_flows(name="active-links", title="Links that carried traffic", y="active_links", y_label="Links"),
    _by_flows(name="delay", title="End-to-end delay, as measured", y="delay_ms", y_label="Delay (ms)"),
    _by_flows(
        name="propagation",
        title="Propagation delay of the links crossed",
        y="propagation_ms",
        y_label="Delay (ms)",
    ),
    _by_flows(name="loss", title="Packets lost", y="loss_percent", y_label="Loss (%)"),
    _by_flows(name="admitted", title="Flows admitted", y="admitted", y_label="Flows"),
)

_by_timeout = partial(Chart, x="timeout_s", x_label="Idle timeout (s)", series="scheme", panel="swept")
TIMEOUTS = (
    _by_timeout(name="table-full", title="Table-full events", y="table_full", y_label="Rules refused"),
    _by_timeout(name="packet-ins", title="Packets sent to the controller", y="packet_ins", y_label="Packets"),
    _by_timeout(name="evictions", title="Flows evicted", y="evictions", y_label="Flows"),
    _by_timeout(name="loss", title="Packets lost", y="lost", y_label="Packets"),
)

_by_group_size = partial(Chart, x="receivers", x_label="Receivers in each group", series="solver")
MULTICAST = (
    _by_group_size(name="link-bytes", title="Traffic on all links", y="link_mb", y_label="Traffic (MB)"),
    _by_group_size(name="flow-entries", title="Flow entries", y="flow_entries", y_label="Entries"),
    _by_group_size(name="group-entries", title="Group entries", y="group_entries", y_label="Entries"),
)

_by_time = partial(Chart, x="time_s", x_label="Time (s)")
ENERGY = (
    _by_time(name="links-asleep", title="Links asleep", y="links_asleep", y_label="Links"),
    _by_time(name="load", title="Load offered", y="offered_mbps", y_label="Load (Mbit/s)"),
    _by_time(name="loss-reserved", title="Reserved packets lost", y="lost_reserved", y_label="Packets"),
    _by_time(
        name="loss-unannounced", title="Unannounced packets lost", y="lost_unannounced", y_label="Packets"
    ),
)

_by_traffic = partial(Chart, x="traffic", x_label="Traffic", series="engineering")
ENGINEERING = (
    _by_traffic(
        name="delivered",
        title="What arrived",
        y="delivered_percent",
        y_label="Share of the offered or the full rate (%)",
    ),
    _by_traffic(name="fullest-link", title="The fullest link", y="highest_load", y_label="Load"),
    _by_traffic(name="delay", title="Mean delay", y="delay_ms", y_label="Delay (ms)", log_y=True),
)

_by_solver = partial(Chart, x="solver", x_label="Solver", series="detours")
_by_switch = partial(Chart, x="switch", x_label="Switch", series="solver", panel="detours")
IN_BAND = (
    _by_solver(name="links-asleep", title="Links asleep", y="links_asleep", y_label="Links"),
    _by_switch(name="delay", title="Control delay, one way", y="control_delay_ms", y_label="Delay (ms)"),
    _by_switch(name="traffic-up", title="Control traffic from a switch", y="up_kbps", y_label="kbit/s"),
    _by_switch(name="traffic-down", title="Control traffic to a switch", y="down_kbps", y_label="kbit/s"),
)

_by_fault = partial(Chart, x="fault", x_label="Fault", series="traffic")
FAILURES = (
    _by_fault(name="gaps", title="Longest wait for a packet", y="gap_ms", y_label="Gap (ms)", log_y=True),
    _by_fault(name="loss", title="Packets lost", y="lost", y_label="Packets"),
)

GUARANTEES = (
    Chart(
        name="delivered",
        title="What arrived",
        x="traffic",
        x_label="Traffic",
        y="delivered_percent",
        y_label="Share of the reserved rate (%)",
        series="load",
    ),
)

LENDING = (
    Chart(
        name="rates",
        title="What arrived",
        x="figure",
        x_label="Traffic",
        y="value",
        y_label="Rate (Mbit/s)",
        series="links",
        where={"unit": "Mbit/s"},
    ),
)

_by_admission = partial(Chart, x="admission", x_label="Admission")
WIRELESS = (
    Chart(
        name="delivery",
        title="Delivery per receiver",
        x="method",
        x_label="Solver",
        y="delivery_percent",
        y_label="Packets received (%)",
    ),
    Chart(
        name="clique-load",
        title="Load on each clique",
        x="clique",
        x_label="Clique",
        y="load_mbps",
        y_label="Load (Mbit/s)",
        series="load",
        panel="method",
        bars=True,
    ),
    _by_admission(
        name="overload-delivery",
        title="Delivery under overload",
        y="delivered_percent",
        y_label="Packets received (%)",
    ),
    _by_admission(
        name="overload-accepted", title="Accepted under overload", y="accepted_mbps", y_label="Mbit/s"
    ),
)

_by_speed = partial(
    Chart,
    x="speed_m_s",
    x_label="Speed (m/s)",
    y_label="Packets received (%)",
    series="traffic",
    possible=(0, 100),
)
MOBILITY = (
    _by_speed(name="delivery", title="Delivery while a route exists", y="delivered_percent"),
    _by_speed(name="delivery-of-all", title="Delivery of all packets", y="delivered_of_all_percent"),
)
