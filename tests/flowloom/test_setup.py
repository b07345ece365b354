"""What setup and doctor say on a machine that lacks things. tests/install has setup do its real work."""

import os
import platform
from importlib.util import find_spec
from pathlib import Path

import pytest

from flowloom import _installing, _prerequisites
from mininet_scripts.system import programs


@pytest.fixture
def machine(monkeypatch, tmp_path):
    """Make a machine whose programs only note how they were called, for a user who is not root."""
    folder = tmp_path / "bin"
    folder.mkdir()
    monkeypatch.setenv("PATH", str(folder))
    monkeypatch.setattr(programs, "environment", lambda: os.environ)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(platform, "machine", lambda: "x86_64")
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    monkeypatch.setattr(_prerequisites, "ryu_trouble", lambda: None)

    def provide(*names, status=0):
        for name in names:
            (folder / name).write_text(f'#!/bin/sh\necho {name} "$@" >>calls\nexit {status}\n')
            (folder / name).chmod(0o755)

    provide(*programs.missing_programs().keys() - {"mnexec"})
    return provide


def test_doctor_names_each_missing_piece_with_its_command(run, machine):
    machine("apt-get")
    status, out, _ = run("doctor")
    assert status == 1
    assert "the lab needs mnexec\n         to get it: flowloom setup, or sudo apt-get install mininet" in out
    assert "the lab needs root, and sudo is not installed" in out


def test_what_the_virtual_machine_lacks_counts_only_when_it_is_asked_for(run, machine, monkeypatch, tmp_path):
    monkeypatch.setattr(_prerequisites, "_datapath", lambda: _prerequisites.Finding("there is one"))
    machine("apt-get", "mnexec", "sudo", "setpriv")
    plain, asked = run("doctor"), run("doctor", "--vm")
    assert (plain.status, plain.out.count("optional --vm needs")) == (0, 3)
    assert (asked.status, asked.out.count("missing  --vm needs")) == (1, 3)
    assert (
        "depmod, modprobe\n         to get it: flowloom setup --vm, or sudo apt-get install kmod" in asked.out
    )
    assert "lists none\n         to get it: sudo apt-get update" in asked.out
    assert "2. Install qemu-system-x86, kmod\n" in run("setup", "--vm", "--dry-run").out

    machine("qemu-system-x86_64", "depmod", "modprobe")
    (tmp_path / "flowloom/kernel").mkdir(parents=True)
    (tmp_path / "bin/sudo").unlink()
    assert run("doctor", "--vm").status == 0
    monkeypatch.setattr(platform, "machine", lambda: "aarch64")
    assert "missing  --vm needs an x86-64 processor" in run("doctor", "--vm").out


def test_setup_installs_only_what_is_missing_through_sudo_and_a_dry_run_nothing(run, machine):
    machine("apt-get", "sudo")
    status, out, _ = run("setup", "--dry-run")
    assert (status, "2. Install mininet\n" in out, Path("calls").exists()) == (0, True, False)
    run("setup")
    update, install = Path("calls").read_text().splitlines()
    assert (update.split()[::2], install.split()[-2:]) == (
        ["sudo", "update"],
        ["--no-install-recommends", "mininet"],
    )


@pytest.mark.parametrize(
    ("present", "message"),
    [
        ((), "not Debian or Ubuntu, so install your system's equivalents of: mininet"),
        (("apt-get",), "there is no sudo; as root, run: apt-get install mininet"),
        (("apt-get", "sudo"), "update -qq` failed with status 100"),
    ],
)
def test_setup_says_in_one_sentence_what_stops_it(run, machine, present, message):
    machine(*present, status=100)
    status, _, err = run("setup")
    assert (status, err.count("\n")) == (1, 1)
    assert message in err


@pytest.mark.parametrize(("present", "step"), [(["uv"], "uv pip install"), ([], "-m ensurepip")])
def test_without_pip_ryu_comes_by_other_means(run, machine, monkeypatch, present, step):
    machine("mnexec", *present)
    monkeypatch.setattr(_prerequisites, "ryu_trouble", lambda: "Ryu is not installed")
    monkeypatch.setattr(_installing, "find_spec", lambda name: name != "pip" and find_spec(name))
    out = run("setup", "--dry-run").out
    assert step in out
    assert "'eventlet<0.42,>=0.41' ryu==4.34" in out


def test_setup_and_make_build_ryu_alike():
    assert (Path(__file__).parents[2] / "build-constraints.txt").read_text().split() == [
        _installing.BUILD_CONSTRAINT
    ]
