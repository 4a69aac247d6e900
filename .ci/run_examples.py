"""Run each page's `stackelberg` commands and Python blocks, in order, in an empty folder.

A block that follows the comment <!-- not run --> is skipped.
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

BLOCK = re.compile(r"(<!-- not run -->\n)?```(sh|python)\n(.*?)```", re.DOTALL)

for page in map(Path, sys.argv[1:]):
    blocks = [(kind, code) for skipped, kind, code in BLOCK.findall(page.read_text(encoding="utf-8")) if not skipped]
    commands = [
        line for kind, code in blocks if kind == "sh" for line in code.splitlines() if line.startswith("stackelberg ")
    ]
    program = "\n".join(code for kind, code in blocks if kind == "python")
    with tempfile.TemporaryDirectory() as folder:
        for command in [*(["bash", "-c", line] for line in commands), [sys.executable, "-c", program]]:
            done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=300)
            if done.returncode:
                sys.exit(f"{page}: exit status {done.returncode} from\n{command[-1]}\n{done.stdout}{done.stderr}")
    print(f"{page}: ran {len(commands)} commands and {len(program.splitlines())} lines of Python")
