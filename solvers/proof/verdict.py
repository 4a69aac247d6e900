"""Put what a proof has shown into a result."""

from dataclasses import replace

from stackelberg.solvers.results import Proof, Result

_UNATTAINED = (
    "The optimum is not attained. The leader gains as its decision nears a point at which a follower jumps to another "
    "reply. This is the best point found just short of that jump, and the bound is the limit."
)


def with_proof(result: Result, proof: Proof) -> Result:
    """Only a proof that was asked for changes the status, or warns that it is open."""
    result = replace(result, gap_tolerance=proof.gap_tolerance, engine=proof.engine or result.engine)
    if not (result.has_answer and result.evidence):
        return replace(result, warnings=(*result.warnings, *filter(None, [proof.infeasible])))
    upper, lower = (None, proof.bound) if proof.minimises else (proof.bound, None)
    replies_proven = bool(result.evidence.reply_proven)
    result = replace(result, upper_bound=upper, lower_bound=lower, gap_floor=proof.gap_floor)
    closed = result.gap is not None and result.gap <= proof.gap_tolerance
    doubts = [proof.doubt] if proof.doubt else []
    doubts += [_UNATTAINED] * proof.unattained
    if proof.asked and not (closed or doubts):
        standing = (
            "It found no bound" if result.gap is None else "The optimum lies between this objective and the bound"
        )
        doubts.append(f"The proof did not close. {standing}. Give the variables tight bounds, or allow more time.")
    proven = closed and replies_proven and not proof.doubt
    return replace(
        result, status="optimal" if proven and proof.asked else "feasible", proven=proven,
        warnings=(*result.warnings, *doubts),
    )  # fmt: skip
