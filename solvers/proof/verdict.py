"""Put what a proof has shown into a result."""

from dataclasses import replace

from stackelberg.solvers.results import Proof, Result


def with_proof(result: Result, proof: Proof) -> Result:
    result = replace(result, gap_tolerance=proof.gap_tolerance, follower_kinds=proof.followers)
    if not (result.has_answer and result.evidence):
        none = "The problem is infeasible: no decision has a best reply that meets the leader's constraints."
        return replace(result, warnings=(*[none] * proof.infeasible, *result.warnings))
    upper, lower = (None, proof.bound) if proof.minimises else (proof.bound, None)
    result = replace(result, upper_bound=upper, lower_bound=lower, gap_floor=proof.gap_floor)
    doubts = [proof.doubt] if proof.doubt else []
    if not doubts and (result.gap is None or result.gap > proof.gap_tolerance):
        standing = (
            "It found no bound" if result.gap is None else "The optimum lies between this objective and the bound"
        )
        doubts.append(f"The proof did not close. {standing}. Give the variables tight bounds, or allow more time.")
    if not (result.evidence and result.evidence.reply_proven):
        doubts.append("A follower's reply is the best that was found, but is not proven. Bound its variables.")
    return replace(
        result, status="feasible" if doubts else "optimal", proven=not doubts, warnings=(*result.warnings, *doubts)
    )
