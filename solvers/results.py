"""What a solve returns."""

import json
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from stackelberg.base.messages import printable
from stackelberg.base.notebook import data_frame, html_paragraphs, html_table

FORMAT_VERSION = 1
OPTIMALITY_GAP, OWN_MODEL_GAP = 1e-6, 1e-4
SEARCH_ENGINE = "a search with checked replies"
UNPROVEN_REPLY = (
    "A follower's reply is the best that a wide search found, but is not proven. Bounds on its variables may settle it."
)
UNPROVEN_WORST_CASE = (
    "The worst case is the worst outcome that was found, and is not proven. The followers may have one that is worse. "
    "Bounds on their variables, or a longer time limit, may settle it."
)
SOLVER_FIELDS = (
    "solver", "solver_version", "solver_options", "proof_solver", "proof_solver_version", "proof_options", "threads",
    "warmstart",
)  # fmt: skip
_MOST_VALUES_SHOWN = 40

Status = Literal["optimal", "feasible", "no_profitable_trade", "no_solution"]


def gap_between(objective: float | None, upper_bound: float | None, floor: float = 0.0) -> float | None:
    """As a share of whichever is larger in size, or of the `floor`, so that it has no unit and works for any sign."""
    if objective is None or upper_bound is None:
        return None
    size = max(abs(upper_bound), abs(objective), floor)
    return (upper_bound - objective) / size if objective < upper_bound else 0.0


def described_kinds(leader: str, followers: Sequence[str]) -> str:
    counts = Counter(followers).items()
    kinds = (f"{n} {kind} followers" if n > 1 else f"{kind} follower" for kind, n in counts)
    return ", ".join([f"{leader} leader", *kinds])


@dataclass(frozen=True)
class Evidence:
    """Why the answer is an equilibrium.

    largest_violation: the most by which a constraint is missed, as a share of its size.
    follower_gap: the most that any other reply found would gain a follower.
    starts: how many solves looked for such a reply; 0 where a closed form proves that there is none.
    reply_proven: no follower has a better reply, by proof. None in a saved result that does not record it.
    """

    largest_violation: float
    follower_gap: float
    starts: int
    reply_proven: bool | None = None


@dataclass(frozen=True)
class SaferDecision:
    """A decision near the answer at which the followers' ties no longer matter.

    values: the leader's decisions by name.
    worst_case: the leader's objective there.
    cost: how much of the answer's objective that gives up.
    """

    values: dict[str, float]
    worst_case: float
    cost: float


@dataclass(frozen=True)
class Proof:
    """What a proof of a user's own model has shown. `infeasible` says why it is, and `doubt` withdraws the proof.

    It `is_open` unless its gap is small, and small also without any large constant in the objective. It
    `is_limited` if one of the user's options has ended it. Where time has, the `obstacle` held it back.
    It `is_strained` where coefficients are too far apart to trust a finding of infeasibility. Where it has no
    bound, the variables at the `unbounded` places may be why. More time cannot help one that `is_at_tolerance`.
    """

    gap_tolerance: float
    asked: bool
    engine: str | None = None
    bound: float | None = None
    minimises: bool = False
    gap_floor: float = 0.0
    infeasible: str | None = None
    doubt: str | None = None
    unattained: bool = False
    is_open: bool = True
    is_limited: bool = False
    is_strained: bool = False
    is_at_tolerance: bool = False
    obstacle: str | None = None
    unbounded: tuple[int, ...] = ()
    unbounded_names: tuple[str, ...] = ()
    solver: str | None = None
    solver_version: str | None = None


@dataclass(frozen=True, kw_only=True)
class Result:
    """What `solve` found. Without an answer, the objectives and the evidence are None and `warnings` has the reason.

    status: "optimal", "feasible", "no_profitable_trade" or "no_solution".
    proven: whether `gap` is within `gap_tolerance`, and every reply is proven best.
    leader_objective, follower_objectives: the players' objectives at the answer.
    first_objectives: those of several first movers, who leave `leader_objective` and `bound` None.
    values: every variable and decision by its Pyomo name.
    players: each one's name, in the order of moves, with the names of its variables.
    duals: the multiplier of each continuous follower's constraint by its name, with the sign of Pyomo's `dual` suffix.
    worst_case: the pessimistic value, which is the leader's objective at this decision if the followers break their
        ties against it.
    safer_decision: a nearby decision that avoids that loss, with its `values`, its `worst_case` and its `cost`.
    upper_bound, lower_bound: the `bound` of a leader that maximises, and that of one that minimises.
    gap_tolerance: the largest gap that counts as a proof.
    gap_floor: where the objective and its bound are smaller than this, `gap` is a share of this instead.
    warnings: sentences on whatever the answer depends on, or lacks.
    evidence: the `largest_violation` of a constraint, the `follower_gap`, the `starts` that looked for a better reply,
        and `reply_proven`.
    leader_kind, follower_kinds: whether each player's problem is linear, convex, non-convex or integer.
    method, engine: the method's name, and what ran, in words.
    evaluations, seconds: how many replies the solve took, and how long.
    replies: how many candidates Newton's method answered, the NLP solver answered, and neither did.
    history: the leader's best objective after each number of evaluations.
    solver, proof_solver: who answered for the followers, and who solved the single-level programs.
    solver_version, proof_solver_version: their versions.
    seed, solver_options, proof_options, threads, warmstart: the options that `solve` was given.
    """

    status: Status
    method: str
    seed: int
    solver: str | None = None
    leader_objective: float | None = None
    follower_objectives: tuple[float, ...] = ()
    first_objectives: tuple[float, ...] = field(default=(), repr=False)
    players: dict[str, tuple[str, ...]] = field(default_factory=dict, repr=False, compare=False)
    worst_case: float | None = None
    safer_decision: SaferDecision | None = field(default=None, repr=False)
    upper_bound: float | None = None
    lower_bound: float | None = field(default=None, repr=False)
    gap_floor: float = field(default=0.0, repr=False)
    engine: str | None = field(default=None, repr=False)
    leader_kind: str | None = field(default=None, repr=False)
    follower_kinds: tuple[str, ...] = field(default=(), repr=False)
    gap_tolerance: float = field(default=OPTIMALITY_GAP, repr=False)
    proven: bool = False
    evaluations: int = 0
    seconds: float = 0.0
    warnings: tuple[str, ...] = ()
    evidence: Evidence | None = None
    replies: dict[str, int] = field(default_factory=dict, repr=False)
    history: tuple[tuple[int, float], ...] = field(default=(), repr=False)
    values: dict[str, float] = field(default_factory=dict, repr=False)
    duals: dict[str, float] = field(default_factory=dict, repr=False)
    solver_version: str | None = field(default=None, repr=False)
    solver_options: dict[str, Any] = field(default_factory=dict, repr=False)
    proof_solver: str | None = field(default=None, repr=False)
    proof_solver_version: str | None = field(default=None, repr=False)
    proof_options: dict[str, Any] = field(default_factory=dict, repr=False)
    threads: int | None = field(default=None, repr=False)
    warmstart: bool = field(default=False, repr=False)

    @property
    def has_answer(self) -> bool:
        """Whether a point passed the check."""
        return self.status in ("optimal", "feasible")

    @property
    def follower_objective(self) -> float | None:
        """The follower's objective, where there is exactly one follower."""
        return self.follower_objectives[0] if len(self.follower_objectives) == 1 else None

    @property
    def objectives(self) -> dict[str, float]:
        """Each player's objective, by its name."""
        first = self.first_objectives if self.leader_objective is None else (self.leader_objective,)
        count = len(self.follower_objectives)
        names = self.players or ("leader", *(f"follower {k + 1}" if count > 1 else "follower" for k in range(count)))
        return dict(zip(names, (*first, *self.follower_objectives), strict=False))

    @property
    def bound(self) -> float | None:
        """A proven limit on the leader's objective: above if it maximises, and below if it minimises."""
        return self.upper_bound if self.lower_bound is None else self.lower_bound

    @property
    def gap(self) -> float | None:
        """How far the leader's objective may lie from the optimum, as a share."""
        if self.lower_bound is not None and self.leader_objective is not None:
            return gap_between(-self.leader_objective, -self.lower_bound, self.gap_floor)
        return gap_between(self.leader_objective, self.upper_bound, self.gap_floor)

    def __str__(self) -> str:
        rows = [*facts_of(self), *self._first_values()]
        width = max(len(name) for name, _ in rows)
        lines = [*(f"{name:<{width}}  {value}" for name, value in rows), *self._notes()]
        return "\n".join(map(printable, lines))

    def to_dict(self) -> dict[str, Any]:
        """Give the contents of its JSON file."""
        return self._record() | {
            "leader_objective": self.leader_objective,
            "follower_objectives": list(self.follower_objectives),
            "first_objectives": list(self.first_objectives),
            "objectives": self.objectives,
            "players": {name: list(variables) for name, variables in self.players.items()},
            # JSON has no infinity. The warning then says that there is no limit.
            "worst_case": self.worst_case if self.worst_case is not None and math.isfinite(self.worst_case) else None,
            "safer_decision": self.safer_decision and asdict(self.safer_decision),
            "gap_floor": self.gap_floor,
            "values": self.values,
        }

    def to_json(self) -> str:
        """Give those contents as text."""
        return json.dumps(self.to_dict(), allow_nan=False)

    def to_frame(self) -> Any:
        """Give a pandas DataFrame with a row for each variable."""
        return data_frame(("variable", "value"), self.values.items())

    def _repr_html_(self) -> str:
        return html_table((), [*facts_of(self), *self._first_values()]) + html_paragraphs(self._notes())

    def _first_values(self) -> list[tuple[str, str]]:
        """Under each player's name. All get an equal share of the room, and some may not need theirs."""
        rows, room, objectives = list[tuple[str, str]](), _MOST_VALUES_SHOWN, self.objectives
        players = self.players or ({"": (*self.values,)} if self.values else {})
        for left, (player, names) in zip(range(len(players), 0, -1), players.items(), strict=True):
            shown = names[: max(room // left, 1)] if room > 0 else ()
            rows += [(player, f"objective {objectives[player] + 0.0:.8g}")] if player in objectives and room > 0 else []
            rows += [(f"  {name}", f"{self.values[name]:.8g}") for name in shown if name in self.values]
            room -= max(len(shown), 1)
        return rows

    def _notes(self) -> list[str]:
        shown = sum(name.startswith("  ") for name, _ in self._first_values())
        return [*[f"These are {shown} of {len(self.values):,} values."] * (shown < len(self.values)), *self.warnings]

    def _record(self) -> dict[str, Any]:
        return {
            "format_version": FORMAT_VERSION,
            "status": self.status,
            "method": self.method,
            "engine": self.engine,
            "leader_kind": self.leader_kind,
            "follower_kinds": list(self.follower_kinds),
            "seed": self.seed,
            **{name: getattr(self, name) for name in SOLVER_FIELDS},
            "upper_bound": self.upper_bound,
            "bound": self.bound,
            "gap": self.gap,
            "gap_tolerance": self.gap_tolerance,
            "proven": self.proven,
            "evaluations": self.evaluations,
            "seconds": self.seconds,
            "warnings": list(self.warnings),
            "evidence": self.evidence and {k: v for k, v in asdict(self.evidence).items() if v is not None},
            "duals": self.duals,
            "replies": self.replies,
            "history": [list(point) for point in self.history],
        }


def status_of(result: Result) -> str:
    """For a person, who should not have to read `proven` beside it."""
    return "proven optimal" if result.proven else result.status


def method_of(result: Result) -> str:
    """`auto` records the search that it had at hand, even where its proof found the answer."""
    is_by_proof = result.proven and result.method == "hybrid" and result.engine not in (None, SEARCH_ENGINE)
    return "auto, with a proof" if is_by_proof else result.method


def facts_of(result: Result) -> list[tuple[str, str]]:
    """As rows to show."""
    rows = [("Status", status_of(result)), ("Method", method_of(result))]
    rows += [("Problem", described_kinds(result.leader_kind, result.follower_kinds))] if result.leader_kind else []
    rows += [("Engine", result.engine)] if result.engine else []
    objectives = [("Leader", result.leader_objective), ("Follower", result.follower_objective)]
    rows += [(f"{who}'s objective", f"{value + 0.0:.8g}") for who, value in objectives if value is not None]
    rows += [("Worst case", f"{result.worst_case + 0.0:.8g}")] if result.worst_case is not None else []
    if result.bound is not None and result.gap is not None:
        rows += [("Bound", f"{result.bound + 0.0:.8g}"), ("Gap", f"{100 * result.gap:.2g}%")]
        rows += [("Proven", "yes" if result.proven else "no")]
    return rows
