"""Test the paper's claims. A seed is the unit of each paired test, because nested instances are not independent."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from stackelberg.models.games import LEADERS
from stackelberg.solvers.results import OPTIMALITY_GAP

from .design import Case
from .runs import Runs

_LEVEL = 0.05
# With fewer seeds, a two-sided signed-rank test cannot fall below the level.
_FEWEST_SEEDS = 6
Measure = Callable[[Case, str], dict[int, float]]


@dataclass(frozen=True)
class Verdict:
    """`verdict` is "supported", "contradicted" or "not settled"."""

    claim: str
    game: str
    verdict: str
    evidence: str
    p_value: float | None = None


def verdicts_on(study: Runs) -> list[Verdict]:
    return [
        *(_better(study, leader, rival) for rival in ("ica", "es", "grid") for leader in LEADERS),
        *(
            _faster(study, leader, *pair)
            for pair in (("ica", "mica"), ("ica", "es"), ("mica", "es"))
            for leader in LEADERS
        ),
        *(_gains_by_leading(study, member) for member in LEADERS),
    ]


def _better(study: Runs, leader: str, rival: str) -> Verdict:
    seeds, ours, theirs = _pairs(study, lambda case, method: study.distances(case, leader, method), "mica", rival)
    claim, game = f"MICA beats {'the grid' if rival == 'grid' else rival.upper()}", f"{leader} leads"
    if not len(seeds):
        return Verdict(claim, game, "not settled", "No instance has runs of both.")
    advantage = np.where(np.abs(theirs - ours) > OPTIMALITY_GAP, theirs - ours, 0.0)
    evidence = (
        f"Mean distance from the optimum {100 * ours.mean():.2g}% against {100 * theirs.mean():.2g}%; "
        f"better in {(advantage > 0).sum()} of {len(seeds)} pairs, worse in {(advantage < 0).sum()}"
    )
    return _tested(claim, game, evidence, seeds, advantage)


def _faster(study: Runs, leader: str, first: str, second: str) -> Verdict:
    def seconds(case: Case, method: str) -> dict[int, float]:
        return {seed: result.seconds for seed, result in study.found(case, leader, method).items()}

    seeds, ours, theirs = _pairs(study, seconds, first, second)
    parts = ["ICA is fastest"] * (first == "ica") + ["ES is slowest"] * (second == "es")
    claim, game = f"{', '.join(parts)}: {first.upper()} before {second.upper()}", f"{leader} leads"
    if not len(seeds):
        return Verdict(claim, game, "not settled", "No instance has runs of both.")
    evidence = (
        f"Mean time {ours.mean():.2f} s against {theirs.mean():.2f} s; "
        f"faster in {(ours < theirs).sum()} of {len(seeds)} pairs"
    )
    return _tested(claim, game, evidence, seeds, np.log(theirs / ours))


def _pairs(study: Runs, measure: Measure, first: str, second: str) -> np.ndarray:
    """Three rows: the seed, and the two methods' values. The grid has no randomness, so it meets every seed."""
    pairs = []
    for case in study.design.cases:
        ours, theirs = measure(case, first), measure(case, second)
        if second == "grid" and theirs:
            theirs = dict.fromkeys(ours, *theirs.values())
        pairs += [(seed, ours[seed], theirs[seed]) for seed in ours if seed in theirs]
    return np.array(pairs).reshape(-1, 3).T


def _tested(claim: str, game: str, evidence: str, seeds: np.ndarray, advantage: np.ndarray) -> Verdict:
    """Wilcoxon's two-sided signed-rank test of each seed's mean advantage over the instances."""
    means = np.array([advantage[seeds == seed].mean() for seed in np.unique(seeds)])
    if not len(untied := means[means != 0]):
        return Verdict(claim, game, "not settled", f"{evidence}. They tie for every seed.")
    p_value = float(scipy.stats.wilcoxon(untied).pvalue)
    ahead = np.sign(untied) @ scipy.stats.rankdata(np.abs(untied)) > 0
    verdict = "not settled" if p_value >= _LEVEL else "supported" if ahead else "contradicted"
    too_few = f" The test needs {_FEWEST_SEEDS} seeds." * (len(means) < _FEWEST_SEEDS)
    evidence += f"; ahead for {(means > 0).sum()} of {len(means)} seeds, p = {p_value:.2g}.{too_few}"
    return Verdict(claim, game, verdict, evidence, p_value)


def _gains_by_leading(study: Runs, member: str) -> Verdict:
    """Optima have no randomness, so one counter-example contradicts the claim."""
    claim, compared, exceptions, proven = f"The {member} earns more as leader", 0, [], True
    for case in study.design.cases:
        games = {leader: study.reference(case, leader) for leader in LEADERS}
        if all(games.values()):
            profits = {leader: getattr(result, f"{member}_profit") for leader, result in games.items()}
            compared += 1
            proven &= all(result and result.status == "optimal" for result in games.values())
            exceptions += [case.name] * (profits.pop(member) <= profits.popitem()[1])
    if not compared:
        return Verdict(claim, "both games", "not settled", "No instance has trade in both games.")
    evidence = f"True in {compared - len(exceptions)} of {compared} instances, at the "
    evidence += "proven optima" if proven else "best answers found"
    evidence += f"; not in {'; '.join(exceptions)}." if exceptions else "."
    return Verdict(claim, "both games", "contradicted" if exceptions else "supported", evidence)
