"""How a problem is proven and searched. The methods see every problem through this one class."""

from typing import TYPE_CHECKING

from stackelberg.models.bilevel import Bilevel
from stackelberg.models.parts import Parts

from .errors import OptionError
from .options import Options
from .results import Result
from .search.presets import Preset
from .search.stop import Budget

if TYPE_CHECKING:
    from .workbench import Strategy


class Column:
    """The engine's way, which needs nothing but the Pyomo model. A family of problems may refine it."""

    def __init__(self, problem: Bilevel) -> None:
        self.problem = problem

    @property
    def proof_obstacle(self) -> str | None:
        """Why no proof covers this problem, if none does."""
        return "it covers only the two supply-chain games, not a model of your own"

    def parts(self) -> Parts:
        """The model, with the advice that holds for it as it now stands."""
        return self.problem.parts

    def preset(self) -> Preset | None:
        """The searches' settings, where the problem has its own."""
        return None

    def prove(self, options: Options, budget: Budget) -> Result:
        raise OptionError(f"There is no proof for this problem: {self.proof_obstacle}.")

    def search(self, strategy: "Strategy", options: Options, budget: Budget) -> Result:
        from .driver import search  # noqa: PLC0415  (--help must not load Pyomo or CasADi)

        return search(self.parts(), strategy, options, budget, self.preset())
