import json
import os
import pty
import random
import re
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit

import pytest

from mininet_scripts.system.programs import environment, wait_for
from tests.lab.radio_steps import mesh_of
from topologies.node_link import to_node_link

DEADLINE_S = 600


@pytest.fixture
def folder(tmp_path):
    """A working folder whose name would trip a shell, or QEMU's options."""
    path = tmp_path / "it's a, $(folder)"
    path.mkdir()
    return path


@pytest.fixture
def start(folder):
    started = []

    def start(*command, **options):
        streams = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE) | options
        started.append(subprocess.Popen(command, cwd=folder, env=environment(), **streams))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()


def machines_of(folder):
    found = []
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if (process / "cwd").readlink() == folder and "qemu" in (process / "comm").read_text():
                found.append(process)
    return found


def test_a_lab_in_the_guest_brings_back_output_files_status_and_its_port(start, folder, tmp_path):
    (folder / "mesh.json").write_text(json.dumps(to_node_link(mesh_of({"1": "ab"}))))
    script = """iw dev > radios.txt; echo lost > ../outside.txt; echo logged > "$FLOWLOOM_LOG"
        python -c "if True:
            import socket
            server = socket.create_server(('127.0.0.1', 8080))
            print('listening', flush=True)
            client, _ = server.accept()
            client.sendall(client.recv(100).upper())"
        cat; exit 7"""
    log = tmp_path / "logs/lab.log"
    log.parent.mkdir()
    options = "--vm", "--no-controller", "--medium", "hwsim", "--log", log
    process = start("flowloom", "lab", "mesh.json", *options, "--", "sh", "-c", script, bufsize=0)
    said = b""
    while not (url := re.search(rb"http://\S+", said)):
        said += (line := process.stderr.readline())
        assert line, said.decode()
    assert b"kernel datapath" in said
    assert b"on mac80211_hwsim" in said
    assert process.stdout.readline() == b"listening\n"
    with socket.create_connection(("127.0.0.1", urlsplit(url[0]).port), DEADLINE_S) as browser:
        browser.sendall(b"hello")
        assert browser.recv(100) == b"HELLO"
    data = random.Random(0).randbytes(1_000_000)
    assert process.communicate(data, DEADLINE_S)[0] == data
    assert process.returncode == 7
    assert "Interface s2-wlan2" in (folder / "radios.txt").read_text()
    assert log.read_text() == "logged\n"
    assert not (tmp_path / "outside.txt").exists()
    assert not machines_of(folder)


def test_the_guest_runs_numpy_has_no_network_takes_ctrl_c_and_ends_with_kill_9(start, folder, monkeypatch):
    monkeypatch.setenv("OPENBLAS_CORETYPE", "Haswell")
    script = """trap 'echo interrupted' INT; seconds=$(seq 600); python -c 'import numpy' || exit
        echo $(ls /sys/class/net)
        for _ in $seconds; do sleep 1; done"""
    process = start("flowloom", "vm", "--", "sh", "-c", script)
    assert process.stdout.readline() == b"lo\n"
    process.send_signal(signal.SIGINT)
    assert process.stdout.readline() == b"interrupted\n"
    assert len(machines_of(folder)) == 1
    process.kill()
    wait_for(lambda: not machines_of(folder), "QEMU to end")


def test_a_broken_accelerator_gives_way_and_a_terminal_stays_a_terminal(start):
    program = """if True:
        from mininet_scripts.vm import machine
        machine._accelerators = lambda: ["broken", "tcg"]
        machine._BOOT_TIMEOUT_S["broken"] = 30
        exit(machine.run_in_vm(["sh", "-c", "test -t 0 && echo on-$FLOWLOOM_VM && exec sleep 600"]))"""
    terminal, theirs = pty.openpty()
    process = start(sys.executable, "-c", program, stdin=theirs, stdout=theirs, stderr=theirs)
    os.close(theirs)
    seen = b""
    while b"on-tcg" not in seen:
        seen += os.read(terminal, 1000)
    os.write(terminal, b"\x03")
    assert process.wait(DEADLINE_S) == 128 + signal.SIGINT
    assert seen.count(b"Booting Linux") == 2


def test_the_root_folder_cannot_be_shared():
    command = ["flowloom", "vm", "--", "true"]
    done = subprocess.run(command, cwd="/", env=environment(), capture_output=True, text=True)
    assert (done.returncode, "cannot share /" in done.stderr) == (2, True)
