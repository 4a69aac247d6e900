"""The time and memory of `stackelberg fit` on a million rows."""

import os
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from time import perf_counter

from common import REFERENCE, machine

sys.path.insert(0, str(REFERENCE.parent))

# Products, stores, weeks, the file's kind and further flags.
CASES = [
    (100, 100, 100, "csv", []),
    (100, 100, 100, "parquet", []),
    (10, 1000, 100, "csv", []),
    (10_000, 1, 100, "csv", []),
    (1, 5000, 200, "csv", []),
    (25, 400, 100, "csv", ["--demand", "market"]),
]


def write(path: Path, products: int, stores: int, weeks: int) -> None:
    import histories  # noqa: PLC0415  (a child's peak memory starts from its parent's)

    history, _ = histories.simulated(0, products, stores, weeks)
    history.to_parquet(path) if path.suffix == ".parquet" else history.to_csv(path, index=False)


if __name__ == "__main__":
    print(machine())
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1) as pool:
        for products, stores, weeks, kind, flags in CASES:
            pool.submit(write, path := Path(folder, f"history.{kind}"), products, stores, weeks).result()
            started, command = (
                perf_counter(),
                [sys.executable, "-m", "stackelberg", "fit", path, "--control", "promotion"],
            )
            child = subprocess.Popen([*command, *flags], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
            _, status, usage = os.wait4(child.pid, 0)
            print(
                f"{products:,} products × {stores:,} stores × {weeks} weeks, {kind} {' '.join(flags)}: "
                f"{perf_counter() - started:.1f} s, {usage.ru_maxrss / 1024:.0f} MB, status {status}",
                flush=True,
            )
