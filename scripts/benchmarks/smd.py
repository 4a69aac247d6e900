"""SMD1 to SMD12 of Sinha, Malo and Deb (2014) with ten variables, scored as BOLIB is.

Each level has three variables of its own, a and c, and two that interact, b and d.
"""

import argparse
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo
from bolib import pyomo_form
from bolib_judge import Entry, evaluate, verdict, violation
from common import machine
from scipy.optimize import differential_evolution

import stackelberg

A, B, C, D = ["x1", "x2", "x3"], ["x4", "x5"], ["y1", "y2", "y3"], ["y4", "y5"]
# An open end of a range is moved in by this much.
OPEN = 1e-5
WIDE, TANGENT, LOG = (-5, 10), (OPEN - math.pi / 2, math.pi / 2 - OPEN), (OPEN, math.e)


def total(pattern: str, *groups: list[str]) -> str:
    return "(" + " + ".join(pattern.format(*names) for names in zip(*groups, strict=True)) + ")"


def problems() -> Iterator[Entry]:
    a, b, c = (total("{}**2", names) for names in (A, B, C))
    a2, b2, c2 = (total("({} - 2)**2", names) for names in (A, B, C))
    tan, log, square_tan, abs_log, abs_square, same, cube, log1p = (
        total(f"({link})**2", B, D)
        for link in ("{} - tan({})", "{} - log({})", "{}**2 - tan({})", "abs({}) - log(1 + {})", "abs({}) - {}**2",
                     "{} - {}", "{} - {}**3", "{} - log(1 + {})")
    )  # fmt: skip
    dips, valley = total("1 + {0}**2 - cos(2*pi*{0})", C), total("({1} - {0}**2)**2 + ({0} - 1)**2", C[:-1], C[1:])
    griewank = f"1 + {a}/400 - cos(x1)*cos(x2/sqrt(2))*cos(x3/sqrt(3))"
    ackley = f"20 + exp(1) - 20*exp(-0.2*sqrt({a}/3)) - exp({total('cos(2*pi*{})', A)}/3)"
    rings = [[f"floor({size} + 0.5) - ({size})"] for size in (f"{a} + {b}", f"{c} + {total('{}**2', D)}")]
    cubes = [[f"{total('{}**3', [n for n in names if n != name])} - {name}" for name in names] for names in (A + B, C)]
    pairs, root = list(zip(B, D, strict=True)), 1 / math.sqrt(2)

    def entry(
        number: int, upper: str, lower: str, b_range: Any, d_range: Any, G: Any = (), g: Any = (), at: Any = None
    ) -> Entry:
        ranges = [WIDE] * 3 + [b_range] * 2, [WIDE] * 3 + [d_range] * 2
        rows = [
            [
                row
                for name, (low, high) in zip(names, box, strict=True)
                for row in (f"{low} - {name}", f"{name} - {high}")
            ]
            for names, box in zip((A + B, C + D), ranges, strict=True)
        ]
        return {
            "name": f"SMD{number}", "nx": 5, "ny": 5, "F": upper, "G": [*G, *rows[0]], "H": [], "f": lower,
            "g": [*g, *rows[1]], "h": [], "box": ranges[1], "best_F": float(evaluate(upper, *at)) if at else 0.0,
        }  # fmt: skip

    yield entry(1, f"{a} + {c} + {b} + {tan}", f"{a} + {c} + {tan}", WIDE, TANGENT)
    yield entry(2, f"{a} - {c} + {b} - {log}", f"{a} + {c} + {log}", (-5, 1), LOG)
    yield entry(3, f"{a} + {c} + {b} + {square_tan}", f"{a} + {dips} + {square_tan}", WIDE, TANGENT)
    yield entry(4, f"{a} - {c} + {b} - {abs_log}", f"{a} + {dips} + {abs_log}", (-1, 1), (0, math.e))
    yield entry(5, f"{a} - {valley} + {b} - {abs_square}", f"{a} + {valley} + {abs_square}", WIDE, WIDE)
    yield entry(6, f"{a} - y1**2 + y2**2 + y3**2 + {b} - {same}", f"{a} + y1**2 + (y3 - y2)**2 + {same}", WIDE, WIDE)
    yield entry(7, f"{griewank} - {c} + {b} - {log}", f"{total('{}**3', A)} + {c} + {log}", (-5, 1), LOG)
    yield entry(8, f"{ackley} - {valley} + {b} - {cube}", f"{total('abs({})', A)} + {valley} + {cube}", WIDE, WIDE)
    yield entry(9, f"{a} - {c} + {b} - {log1p}", f"{a} + {c} + {log1p}", (-5, 1), (OPEN - 1, math.e - 1), *rings)
    yield entry(
        10, f"{a2} + {c} + {b2} - {tan}", f"{a} + {c2} + {tan}", WIDE, TANGENT, *cubes,
        at=([0.5] * 5, [root] * 3 + [math.atan(0.5)] * 2),
    )  # fmt: skip
    yield entry(
        11, f"{a} - {c} + {b} - {log}", f"{a} + {c} + {log}", (-1, 1), (1 / math.e, math.e),
        [f"{root} + log({d}) - {x}" for x, d in pairs], [f"1 - {log}"], ([0] * 5, [0] * 3 + [math.exp(-root)] * 2),
    )  # fmt: skip
    yield entry(
        12, f"{a2} + {c} + {b2} + {total('tan(abs({}))', D)} - {tan}", f"{a} + {c2} + {tan}", (-1, 1),
        (OPEN - math.pi / 4, math.pi / 4 - OPEN), [*cubes[0], *(f"tan({d}) - {x}" for x, d in pairs)],
        [*cubes[1], f"1 - {tan}"], ([0.5] * 5, [root] * 3 + [math.atan(0.5 - root)] * 2),
    )  # fmt: skip


def is_beaten(entry: Entry, x: np.ndarray, y: np.ndarray) -> bool:
    """By differential evolution over the follower's box, which covers these rugged followers better than samples."""

    def cost(replies: np.ndarray) -> np.ndarray:
        miss = violation(entry, "gh", x, replies)
        return np.where(miss > 0, 1e9 + miss, evaluate(entry["f"], x, replies))

    runs = [
        differential_evolution(
            cost,
            entry["box"],
            (),
            "rand1bin",
            1500,
            30,
            0,
            seed=seed,
            polish=False,
            updating="deferred",
            vectorized=True,
        )
        for seed in range(2)
    ]
    return bool(min(run.fun for run in runs) < evaluate(entry["f"], x, y) - 1e-4)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", default="auto")
    parser.add_argument("--seconds", type=float, default=30)
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--only", nargs="*", default=[], metavar="NAME")
    arguments = parser.parse_args()
    print(machine())
    for entry in (entry for entry in problems() if entry["name"] in (arguments.only or [entry["name"]])):
        for seed in range(arguments.seeds):
            m, *variables = pyomo_form(entry, None)
            # The optimum is often the origin, where a start in the middle of a range might simply land.
            for variable in variables[0]:
                variable.value = np.random.default_rng([seed, variable.index()]).uniform(-1, 1)
            problem = stackelberg.Bilevel(m, m.follower)
            result, outcome = (
                stackelberg.solve(problem, arguments.method, seed=seed, time_limit=arguments.seconds),
                "no answer",
            )
            if result.evidence:
                x, y = (np.array([pyo.value(v) for v in part]) for part in variables)
                outcome = "false" if is_beaten(entry, x, y) else verdict(entry, x, y)
            print(
                f"{entry['name']:6} seed {seed}: {outcome:9} {result.seconds:4.1f} s, {result.leader_objective}, best "
                f"{entry['best_F']:.5g}, bound {result.bound}, proven {result.proven}, reply proven "
                f"{result.evidence and result.evidence.reply_proven}",
                flush=True,
            )
