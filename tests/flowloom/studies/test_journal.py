"""What keeps a study's journal readable from one release to the next."""

import json
from dataclasses import replace

import pytest

from flowloom._studies.journal import Journal
from flowloom._studies.runs import _spelt
from tests.solvers.cases import network_of
from topologies.errors import InputError


def test_lines_carry_a_version_and_a_later_one_is_refused_untouched(tmp_path):
    Journal(tmp_path).record("k", [{"accepted": 1}])
    file = tmp_path / "journal.jsonl"
    assert json.loads(file.read_text())["version"] == 1
    file.write_text(text := '{"version": 2, "runs": []}')
    with pytest.raises(InputError, match="has version 2"):
        Journal(tmp_path)
    assert file.read_text() == text


def test_a_later_field_of_a_network_counts_only_when_it_is_used():
    network = network_of("ab")
    assert "source_port" not in _spelt(network)
    assert "source_port=7" in _spelt(replace(network, links=(replace(network.links[0], source_port=7),)))
