import pytest
from hypothesis import HealthCheck, is_hypothesis_test, settings

settings.register_profile(
    "flowloom", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("flowloom")

# Files and tests that take seconds. `make check` leaves them, and the property tests, to `make test`.
SLOW = {
    "test_random_histories.py",
    "test_against_brute_force.py",
    "test_planners.py",
    "test_engineering.py",
    "test_public_data.py",
    "test_scripted_switches.py",
    "test_slow_clients.py",
    "test_a_cluster_gives_the_same_results",
    "test_a_protected_flow_survives_any_link_with_or_without_the_controller",
    "test_a_steady_member_gets_each_packet_once_whatever_others_do",
    "test_a_study_fills_every_chart_and_judges_every_target",
    "test_a_study_of_the_last_release_is_run_again_since_the_solvers_may_have_changed",
    "test_a_study_resumes_from_its_journal_without_running_anything",
    "test_every_kind_of_traffic_outlasts_a_link_that_goes_and_returns",
    "test_many_reservations_are_listed_counted_and_restored_whole",
    "test_killed_at_any_point_a_repeated_request_is_booked_once",
    "test_workers_give_the_same_figures_across_the_edges_of_their_jobs",
    "test_measured_traffic_is_relieved_by_single_paths_and_then_left_alone",
    "test_the_fullest_link_on_measured_traffic",
    "test_the_exact_front_equals_brute_force_where_delays_differ_widely",
    "test_the_tutorials_method_is_the_example_and_compares_as_shown",
}


def pytest_itemcollected(item):
    if SLOW & {item.path.name, item.originalname} or is_hypothesis_test(item.obj):
        item.add_marker(pytest.mark.slow)
