"""The tutorial's commands are run, and print the lines that it shows."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest

from mininet_scripts.programs import environment

pytestmark = pytest.mark.lab

ROOT = Path(__file__).parents[2]


def sessions():
    """Give each shell command with what is then typed at its prompt, and the lines that are shown."""
    blocks = re.findall(r"```console\n(.*?)```", (ROOT / "docs/tutorial.md").read_text(), re.DOTALL)
    for session in re.split(r"^\$ ", "".join(blocks), flags=re.MULTILINE)[1:]:
        command, *lines = session.splitlines()
        typed = [line.removeprefix("mininet> ") for line in lines if line.startswith("mininet> ")]
        yield command, typed, [line for line in lines if not line.startswith("mininet> ")]


def steady(text):
    """The page's port and measured rates differ from run to run."""
    return re.sub(r"(?<=127\.0\.0\.1:)\d+|[\d.]+(?= Mbits/sec)", "N", text.replace("mininet> ", ""))


def follow_tutorial(folder, env):
    shutil.copytree(ROOT / "examples", folder, dirs_exist_ok=True)
    for command, typed, shown in sessions():
        output = subprocess.check_output(
            f"{command} 2>&1",
            shell=True,
            cwd=folder,
            env=env | {"HOME": str(folder)},
            input="".join(f"{line}\n" for line in typed),
            text=True,
            timeout=180,
        )
        printed = iter(steady(output).splitlines())
        assert [line for line in shown if steady(line) not in printed] == [], output
    assert (folder / "routes.png").read_bytes().startswith(b"\x89PNG")


def test_the_tutorial_holds(tmp_path):
    follow_tutorial(tmp_path, environment())
