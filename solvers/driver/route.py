"""How a problem is proven and searched. The methods see every problem through this one class."""

from typing import TYPE_CHECKING

from stackelberg.models.bilevel import Bilevel
from stackelberg.models.parts import Parts
from stackelberg.solvers.budget import Budget
from stackelberg.solvers.certify.verdict import with_proof
from stackelberg.solvers.options import Options
from stackelberg.solvers.results import OWN_MODEL_GAP, Result, described_kinds
from stackelberg.solvers.search.presets import Advice

if TYPE_CHECKING:
    from stackelberg.solvers.search.scoring import Strategy


class Route:
    """The engine's way, which needs nothing but the Pyomo model. A family of problems may refine it."""

    # Whether `auto` proves it where it can. Otherwise it searches.
    proves_unasked = False

    def __init__(self, problem: Bilevel) -> None:
        self.problem = problem

    @property
    def proof_obstacle(self) -> str | None:
        """Why no proof covers this problem, if that is plain before it is translated."""
        return None

    @property
    def has_exact_conditions(self) -> bool:
        """Whether the follower's KKT conditions are known to be exact, whatever its form shows."""
        return False

    def parts(self) -> Parts:
        """The model, with the advice that holds for it as it now stands."""
        return self.problem.parts

    def advice(self) -> Advice:
        return Advice()

    def classes(self) -> list[tuple[str, str]]:
        """What kind of problem this is, and what `auto` would run, as rows to show."""
        from stackelberg.models.rewriting import rewritten  # noqa: PLC0415  (--help must not load Pyomo or SCIP)
        from stackelberg.solvers.problem.compiling import compiled  # noqa: PLC0415  (likewise)

        from .engine_names import engine_for  # noqa: PLC0415  (likewise)

        problem = compiled(rewritten(self.parts()).parts)[0]
        kinds = described_kinds(problem.leader_kind, [follower.kind for follower in problem.followers])
        return [("Problem", kinds), ("Engine", engine_for(problem))]

    def prove(self, options: Options, budget: Budget, asked: bool = True) -> Result:
        from .prover import Prover  # noqa: PLC0415  (--help must not load CasADi or SCIP)

        prover = Prover(OWN_MODEL_GAP if options.gap is None else float(options.gap), options, asked)
        return with_proof(self.search(prover, options, budget), prover.proof)

    def search_and_prove(self, options: Options, budget: Budget) -> Result:
        """What `auto` does where it does not call `prove`."""
        return self.prove(options, budget, asked=False)

    def search(self, strategy: "Strategy", options: Options, budget: Budget) -> Result:
        from .run import run  # noqa: PLC0415  (--help must not load Pyomo or CasADi)

        return run(self.parts(), strategy, options, budget, self.advice())
