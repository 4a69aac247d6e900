"""Run each script, or each page's `stackelberg` commands and Python blocks in order, in an empty folder.

A block that follows the comment <!-- not run --> is skipped.
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

BLOCK = re.compile(r"(<!-- not run -->\n)?```(sh|python)\n(.*?)```", re.DOTALL)


def commands_of(path: Path) -> list[list[str]]:
    if path.suffix == ".py":
        return [[sys.executable, str(path.resolve())]]
    text = path.read_text(encoding="utf-8")
    blocks = [(kind, code) for skipped, kind, code in BLOCK.findall(text) if not skipped]
    lines = [line for kind, code in blocks if kind == "sh" for line in code.splitlines()]
    program = "\n".join(code for kind, code in blocks if kind == "python")
    shell = [["bash", "-c", line] for line in lines if line.startswith("stackelberg ")]
    return shell + [[sys.executable, "-c", program]] * bool(program)


for path in map(Path, sys.argv[1:]):
    commands = commands_of(path)
    with tempfile.TemporaryDirectory() as folder:
        for command in commands:
            done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=300)
            if done.returncode:
                sys.exit(f"{path}: exit status {done.returncode} from\n{command[-1]}\n{done.stdout}{done.stderr}")
    print(f"{path}: ran {len(commands)} commands and programs")
