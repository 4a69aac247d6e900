"""The one place that calls a result proven."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

from stackelberg.base.messages import listed
from stackelberg.solvers.results import Proof, Result

_R = TypeVar("_R", bound=Result)
_UNATTAINED = (
    "The optimum is not attained. The leader gains as its decision nears a point at which a follower jumps to another "
    "reply. This is the best point found just short of that jump, and the bound is the limit."
)
_AT_TOLERANCE = (
    "The proof did not close. The optimum lies between this objective and the bound, which are as near as the solver's "
    "tolerance lets them come. More time will not help, so accept a wider gap."
)


def is_proven(gap: float | None, tolerance: float, replies_proven: bool | None = True) -> bool:
    return gap is not None and gap <= tolerance and bool(replies_proven)


def labelled(result: _R, asked: bool) -> _R:
    """By its gap and its evidence. Only a proof that was `asked` for changes the status."""
    proven = is_proven(result.gap, result.gap_tolerance, result.evidence.reply_proven if result.evidence else False)
    return replace(result, status="optimal" if proven and asked else result.status, proven=proven)


def as_equilibrium(result: _R, tolerance: float, gaps: Sequence[float | None], asked: bool) -> _R:
    """Of several first movers. Each gap is the most that one of them could gain alone, where that is known."""
    replies_proven = bool(result.evidence and result.evidence.reply_proven)
    proven = all(is_proven(gap, tolerance, replies_proven) for gap in gaps)
    status = "optimal" if proven and asked else result.status
    return replace(result, status=status, proven=proven, gap_tolerance=tolerance)


def _infeasibility(proof: Proof) -> list[str]:
    if proof.infeasible and proof.is_strained:
        return [f"The solver finds that {proof.infeasible}, but at these magnitudes that is no proof."]
    return [f"The problem is infeasible: {proof.infeasible}."] if proof.infeasible else []


def with_proof(result: Result, proof: Proof) -> Result:
    """Only a proof that was asked for, or that ran out of time, warns that it is open."""
    result = replace(result, gap_tolerance=proof.gap_tolerance, engine=proof.engine or result.engine)
    result = replace(result, proof_solver=proof.solver, proof_solver_version=proof.solver_version)
    if not (result.has_answer and result.evidence):
        return replace(result, warnings=(*result.warnings, *_infeasibility(proof)))
    upper, lower = (None, proof.bound) if proof.minimises else (proof.bound, None)
    result = replace(result, upper_bound=upper, lower_bound=lower, gap_floor=proof.gap_floor)
    doubts = [proof.doubt] if proof.doubt else []
    doubts += [_UNATTAINED] * proof.unattained
    is_closed = is_proven(result.gap, proof.gap_tolerance) and not proof.is_open
    if proof.is_limited and not is_closed:
        doubts.append(
            f"The proof did not close, because a limit in its options stopped {proof.solver}. Raise that limit."
        )
    if proof.unbounded_names and not (doubts or proof.asked or proof.obstacle):
        doubts.append(f"There is no proof. Bounds on {listed(proof.unbounded_names)} may give one.")
    if (proof.asked or proof.obstacle) and proof.is_at_tolerance and not (is_closed or doubts):
        doubts.append(_AT_TOLERANCE)
    if (proof.asked or proof.obstacle) and not (is_closed or doubts):
        standing = "The optimum lies between this objective and the bound" if result.gap else "It found no bound"
        reason = f" in time: {proof.obstacle}" if proof.obstacle else ""
        which = listed(proof.unbounded_names) or "the variables"
        doubts.append(f"The proof did not close{reason}. {standing}. Give {which} tight bounds, or allow more time.")
    result = replace(result, warnings=(*result.warnings, *doubts))
    return result if proof.doubt or proof.is_open else labelled(result, proof.asked)
