"""The manual's pages, their fenced blocks, and a way to run those."""

import re
import shlex
import subprocess
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)

_COMMAND = re.compile(
    r"""[^\n]*<<-?\s*'?(\w+)'?[^\n]*\n.*?^\1$|(?:"[^"]*"|'[^']*'|\\\n|\#[^\n]*|[^\n"'])+""",
    re.MULTILINE | re.DOTALL,
)
_MAKES_FILES = ("cat", "printf", "echo", "mkdir", "cp")


@dataclass(frozen=True)
class Block:
    language: str
    code: str


def blocks(text):
    return [Block(*found) for found in FENCE.findall(text)]


def run_shell(code, cli):
    """Run the flowbatch commands, and those that write their input. Gives what flowbatch said."""
    said = ""
    for found in _COMMAND.finditer(code):
        command = found[0].strip()
        if command.startswith("flowbatch "):
            words = shlex.split(command.replace("\\\n", " "), comments=True)
            end = next((at for at, word in enumerate(words) if word in ("|", ">")), None)
            ran = cli(*words[1:end])
            assert ran.status == 0, f"{command}\n{ran.err}"
            said += ran.out + ran.err
        elif command.partition(" ")[0] in _MAKES_FILES:
            subprocess.run(["sh", "-c", command], check=True)
    return said
