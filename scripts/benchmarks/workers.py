"""Time the same study with one worker and with two, as whole commands."""

import argparse
import subprocess
import sys
import tempfile
from time import perf_counter

from common import machine

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--max-products", default="3")
parser.add_argument("--seeds", default="2")
arguments = parser.parse_args()

print(machine())
seconds = {}
for workers in ("1", "2"):
    with tempfile.TemporaryDirectory() as folder:
        size = ["--max-products", arguments.max_products, "--seeds", arguments.seeds]
        started = perf_counter()
        command = [sys.executable, "-m", "stackelberg", "study", folder, *size, "--workers", workers]
        subprocess.run(command, capture_output=True, check=True)
        seconds[workers] = perf_counter() - started
    print(f"--workers {workers}: {seconds[workers]:.1f} s", flush=True)
print(f"Two workers are {seconds['1'] / seconds['2']:.2f} times as fast.")
