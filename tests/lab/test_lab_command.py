import json
import os
import pty
import signal
import subprocess
from pathlib import Path

import pytest

from mininet_scripts.system.programs import environment, wait_for
from tests.lab.steps import LINE
from topologies.node_link import to_node_link

pytestmark = pytest.mark.lab


@pytest.fixture
def lab_command(tmp_path):
    (tmp_path / "line.json").write_text(json.dumps(to_node_link(LINE)))
    (tmp_path / "tmp").mkdir()
    started = []

    def start(*arguments, **options):
        streams = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE) | options
        env = environment() | {"TMPDIR": str(tmp_path / "tmp"), "HOME": str(tmp_path)}
        # Tests that run as a background job inherit an ignored SIGINT, unlike a user's command.
        command = ["env", "--default-signal=INT", "flowloom", "lab", *arguments]
        started.append(
            subprocess.Popen(command, cwd=tmp_path, env=env, text=True, start_new_session=True, **streams)
        )
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()


def test_a_command_runs_inside_and_its_status_is_passed_on(lab_command, tmp_path):
    (tmp_path / "json.conf").write_text("[flowloom]\nlog_format = json\n")
    script = """ip netns exec h1 ping -c1 -W5 10.0.0.3 >&2 && ovs-ofctl -O OpenFlow13 show s3 | head -1 &&
        python -c "from urllib.request import urlopen; print(urlopen('$FLOWLOOM_API/healthz').status)"
        exit 7"""
    first = lab_command("line.json", "--config", "json.conf", "--log", "kept.log", "--", "sh", "-c", script)
    second = lab_command("line.json", "--", "no-such-program")
    output, _ = first.communicate(timeout=90)
    assert (first.returncode, output.split()[-2:]) == (7, ["dpid:0000000000000003", "200"])
    assert "cannot run no-such-program" in second.communicate(timeout=90)[1]
    assert second.returncode == 127
    lines = (tmp_path / "kept.log").read_text().splitlines()
    events = [
        json.loads(line).get("event") for line in lines[next(i for i, x in enumerate(lines) if x[0] == "{") :]
    ]
    assert (events.count("switch.up"), events.count("link.up"), events.count("flow.promoted")) == (3, 2, 2)


def test_ctrl_c_at_the_prompt_stops_only_what_runs_there(lab_command):
    terminal, theirs = pty.openpty()
    os.set_blocking(terminal, False)
    process = lab_command("line.json", stdin=theirs, stdout=theirs, stderr=theirs)
    seen = bytearray()

    def expect(text):
        def arrived():
            try:
                seen.extend(os.read(terminal, 65536))
            except BlockingIOError:
                return text in seen

        wait_for(arrived, repr(text), 60)
        del seen[: seen.index(text) + len(text)]

    expect(b"mininet> ")
    os.write(terminal, b"h1 ping -c 30 h3\n")
    expect(b"icmp_seq=1")
    os.killpg(process.pid, signal.SIGINT)
    expect(b"mininet> ")
    os.write(terminal, b"log 5\n")
    expect(b"promoted icmp 10.0.0.1 > 10.0.0.3: later packets go a - b - c")
    os.write(terminal, b"exit\n")
    assert process.wait(30) == 0


def traces():
    listed = subprocess.run(["ip", "-o", "link"], capture_output=True, text=True, env=environment()).stdout
    return (
        [line.split()[1] for line in listed.splitlines()],
        sorted(Path("/run").glob("flowloom")),
        Path("/proc/mounts").read_text(),
    )


def members(namespace):
    found = []
    for link in Path("/proc").glob("[0-9]*/ns/pid"):
        try:
            if str(link.readlink()) == namespace and ") Z " not in (link.parent.parent / "stat").read_text():
                found.append(link)
        except OSError:
            continue
    return found


@pytest.mark.parametrize(
    ("end", "status"),
    [(lambda pid: os.killpg(pid, signal.SIGINT), 130), (lambda pid: os.kill(pid, signal.SIGKILL), -9)],
    ids=["ctrl-c", "kill -9"],
)
def test_nothing_is_left_behind(lab_command, tmp_path, end, status):
    before = traces()
    process = lab_command("line.json", "--", "sh", "-c", "readlink /proc/self/ns/pid; sleep 100")
    namespace = process.stdout.readline().strip()
    assert len(members(namespace)) > 10
    end(process.pid)
    assert "Traceback" not in process.communicate(timeout=30)[1]
    assert process.returncode == status
    wait_for(lambda: not members(namespace), "the lab's processes to end")
    assert (traces(), list((tmp_path / "tmp").iterdir())) == (before, [])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["godnet"], "did you mean 'goodnet'"),
        (["line.json", "--config", "bad.conf"], "unknown option 'slover'; did you mean 'solver'"),
        (["line.json", "--solver", "lorac"], "unknown solver 'lorac'; did you mean 'larac'"),
        (["line.json", "--option", "energy"], "--option energy: give each option once, as NAME=VALUE"),
        (["goodnet,flow_table=2"], "has room for 2 rules"),
        (["czech.json", "--encoding", "cp1250"], "unknown node 'Plzeň'"),
        (["line.json", "--log", "absent/x.log"], "absent/x.log: No such file"),
    ],
)
def test_bad_input_exits_with_2(lab_command, tmp_path, arguments, message):
    (tmp_path / "bad.conf").write_text("[flowloom]\nslover = auto\n")
    czech = '{"nodes": [{"id": "a"}], "links": [{"source": "a", "target": "Plzeň"}]}'
    (tmp_path / "czech.json").write_text(czech, "cp1250")
    process = lab_command(*arguments)
    assert message in process.communicate(timeout=30)[1]
    assert process.returncode == 2
