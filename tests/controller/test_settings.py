import json
import logging

import pytest

from controller.adapter.ini_file import read_options
from controller.journal import Journal
from controller.settings import Settings
from controller.timeline import Timeline
from topologies.errors import InputError


def read(tmp_path, text):
    (tmp_path / "ryu.conf").write_text(text)
    return Settings.model_validate(read_options([tmp_path / "ryu.conf"]))


def test_options_are_read_beside_ryus_own(tmp_path):
    text = '[DEFAULT]\nverbose=true\n[flowloom]\napi_port = 9000  # free\nsolver="auto"\n'
    text += "solver_parameters = seed=3, a = b\n"
    assert read(tmp_path, text) == Settings(api_port=9000, solver_parameters={"seed": "3", "a": "b"})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[flowloom]\napi_prot = 1", "unknown option 'api_prot'; did you mean 'api_port'?"),
        ("[flowlom]\napi_port = 1", "unknown section 'flowlom'; did you mean 'flowloom'?"),
        ("api_port = 1", "line 1 comes before any section"),
        ("[flowloom]\napi_port", "line 2 is not of the form"),
        ("[flowloom]\napi_port = high", "api_port: should be a valid integer"),
        ("[flowloom]\nsolver = atuo", "unknown solver 'atuo'; did you mean 'auto'?"),
        ("[flowloom]\nsolver_url = 127.0.0.1:1", "solver_url: should look like http://"),
        ("[flowloom]\nsolver_url = http://a:b", "solver_url: Port could not be cast"),
        ("[flowloom]\nsolver_parameters = fast", "should be KEY=VALUE pairs"),
        ("[flowloom]\nidle_timeout_min_s = 0", "idle_timeout_min_s: should be greater than or equal to 1"),
        ("[flowloom]\nidle_timeout_min_s = 99", "(99) is above idle_timeout_max_s (30)"),
    ],
)
def test_a_wrong_option_is_named(tmp_path, text, message):
    with pytest.raises(InputError, match=r"ryu\.conf: ") as caught:
        read(tmp_path, text)
    assert message in str(caught.value)


def test_a_flood_of_events_becomes_a_summary_and_drowns_no_other(caplog):
    caplog.set_level(logging.INFO)
    timeline = Timeline(0)
    journal = Journal(timeline)
    for number in range(10_000):
        journal.info("flow.routed", f"routed {number}")
    journal.info("reservation.rejected", "rejected a\nb\x1b[2J")
    timeline.now = 2
    timeline.run_due()
    assert caplog.messages[49:] == [
        "routed 49",
        r"rejected a\nb\x1b[2J",
        "also in the last 2 s: 9950 x flow routed",
    ]
    assert json.dumps(caplog.records[-1].fields) == '{"event": "summary", "counts": {"flow.routed": 9950}}'
