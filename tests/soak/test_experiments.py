"""The quick form of every experiment. Counts are asserted; times are left to the reports."""

import pytest

from tests.mininet_scripts.running import quick_results

pytestmark = pytest.mark.lab


def test_qos_routing(tmp_path):
    results = quick_results("qos-routing", tmp_path)
    by_solver = {row["solver"]: row for row in results.rows}
    assert list(by_solver) == ["auto", "active-links", "larac", "spd"]
    assert all(
        0.9 * row["sent"] < row["received"] <= row["sent"] and row["delay_ms"] > 0 for row in results.rows
    )
    assert by_solver["active-links"]["active_links"] < by_solver["spd"]["active_links"]
    assert by_solver["spd"]["propagation_ms"] < by_solver["active-links"]["propagation_ms"]
    assert "Link delay was" in results.output


def test_timeouts(tmp_path):
    fixed, adaptive, evicting = quick_results("timeouts", tmp_path).rows
    assert fixed["table_full"] > 10
    assert fixed["lost"] > 0
    assert fixed["evictions"] == adaptive["evictions"] == 0 < evicting["evictions"]
    assert (evicting["table_full"], evicting["lost"]) == (0, 0)


def test_multicast(tmp_path):
    results = quick_results("multicast", tmp_path)
    assert set(results.verdicts.values()) == {True}
    assert {row["sent_mb"] for row in results.rows} == {10 * 20 * 1250 / 1e6}
    assert {row["group_entries"] for row in results.where(solver="unicast")} == {0}
    assert {row["group_entries"] for row in results.where(solver="ofmaa")} == {8}


def test_energy(tmp_path):
    results = quick_results("energy", tmp_path)
    assert set(results.verdicts.values()) == {True}
    assert sum(row["sent"] for row in results.rows) > 1000


def test_engineering(tmp_path):
    results = quick_results("engineering", tmp_path)
    counted = {claim: holds for claim, holds in results.verdicts.items() if " within " not in claim}
    assert (len(counted), set(counted.values())) == (9, {True})
    assert all(row["changes"] for row in results.where(engineering="auto"))
    assert not any(row["changes"] for row in results.where(engineering="off"))


def test_in_band(tmp_path):
    results = quick_results("in-band", tmp_path)
    assert set(results.verdicts.values()) == {True}
    assert all(row["control_delay_ms"] > 0 < row["up_kbps"] for row in results.rows if row["switch"])


def test_failures(tmp_path):
    results = quick_results("failures", tmp_path)
    assert len({row["fault"] for row in results.rows}) == 11
    assert all(not row["lost"] or row["lost"] < row["expected"] - 50 for row in results.rows)
    assert not any(row["duplicated"] for row in results.rows)
    assert all(row["expected"] and row["met"] for row in results.where(fault="controller dead 3 s"))
    (silent,) = results.where(fault="link silent")
    assert silent["lost"] > 100  # So the fault did hit the flow.


def test_guarantees(tmp_path):
    results = quick_results("guarantees", tmp_path)
    assert set(results.verdicts.values()) == {True}
    assert len(results.rows) >= 5


def test_lending(tmp_path):
    results = quick_results("lending", tmp_path)
    assert set(results.verdicts.values()) == {True}
    assert len(results.rows) == 9


def test_wireless(tmp_path):
    results = quick_results("wireless", tmp_path)
    # What embed-ilp finds within its time limit depends on the machine's speed.
    del results.verdicts["The multicast advantage saves airtime with embed-ilp"]
    assert set(results.verdicts.values()) == {True}
    assert len(results.where(load="counted")) == 5 * 9
    (baseline,) = results.where(admission="links only")
    assert baseline["fullest_clique_percent"] > 100


def test_mobility(tmp_path):
    results = quick_results("mobility", tmp_path)
    del results.verdicts["A link that vanishes costs under 1.5 s"]
    assert set(results.verdicts.values()) == {True}
    assert all(row["due"] > 400 and not row["duplicated"] for row in results.rows)
    assert all(0 < row["missed"] < row["due"] / 2 for row in results.where(change="link vanished"))
    assert all(row["missed_in_all"] and row["moves"] for row in results.where(change="link lossy"))
