"""Runs the commands that a page of the manual shows."""

import re
import subprocess
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[2]
PROMPT, LEFT_OUT = "mininet> ", "..."


class Example(NamedTuple):
    """A shell command, what is then typed at its prompt, and the lines that are shown."""

    command: str
    typed: list[str]
    shown: list[str]

    def follow(self, folder, env, steady):
        """``steady`` blanks out what differs from run to run. Return the output."""
        output = subprocess.check_output(
            f"{self.command} 2>&1",
            shell=True,
            cwd=folder,
            env=env | {"HOME": str(folder)},
            input="".join(f"{line}\n" for line in self.typed),
            text=True,
            timeout=180,
        )
        printed = (steady(line.rstrip()) for line in output.replace(PROMPT, "").splitlines())
        assert [line for line in self.shown if steady(line) not in printed] == [], output
        return output


def examples(page):
    blocks = re.findall(r"```console\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)
    for example in re.split(r"^\$ ", "".join(blocks), flags=re.MULTILINE)[1:]:
        command, *lines = example.splitlines()
        typed = [line.removeprefix(PROMPT) for line in lines if line.startswith(PROMPT)]
        yield Example(command, typed, [line for line in lines if not line.startswith((PROMPT, LEFT_OUT))])
