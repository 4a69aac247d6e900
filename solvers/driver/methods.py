"""The one table of methods. `auto`, the help, the study and the error messages read it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from stackelberg.base.messages import shown, suggestion
from stackelberg.solvers.budget import Budget
from stackelberg.solvers.errors import OptionError
from stackelberg.solvers.options import Options
from stackelberg.solvers.results import Result
from stackelberg.solvers.search.es import ES
from stackelberg.solvers.search.grid import Grid
from stackelberg.solvers.search.ica import ICA
from stackelberg.solvers.search.mica import MICA
from stackelberg.solvers.search.space import Scored, Search

from .route import Route

if TYPE_CHECKING:
    from stackelberg.solvers.certify.answers import Answer
    from stackelberg.solvers.search.scoring import Scorer

AUTO = "auto"
Run = Callable[[Route, Options, Budget], Result]


@dataclass(frozen=True, kw_only=True)
class Method:
    """
    obstacle: why the method does not apply to a problem, if it does not.
    automatic: `auto` takes the first such method that applies.
    run_automatically: how `auto` runs it, if that differs.
    seeded: the seed changes its result, so the study repeats it.
    """

    name: str
    title: str
    sentence: str
    applies_to: str = "any problem"
    obstacle: Callable[[Route], str | None] = lambda route: None
    run: Run
    automatic: Callable[[Route], bool] = lambda route: False
    run_automatically: Run | None = None
    seeded: bool = True
    from_paper: bool = False


def _scoring(search_for: Callable[[Options], Search]) -> Run:
    """Run a search that sees only candidates and their scores."""
    return lambda route, options, budget: route.search(Scored(search_for(options)), options, budget)


def _grid(options: Options) -> Search:
    return Grid(most_points=options.max_evaluations) if options.max_evaluations else Grid()


def _hybrid(scorer: "Scorer") -> "Answer | None":
    from stackelberg.solvers.search.hybrid.method import hybrid  # noqa: PLC0415  (--help must not load CasADi)

    return hybrid(scorer)


_ROWS = (
    Method(
        name="exact", title="Exact", sentence="Branch and bound, which proves its answer.",
        applies_to="unedited games under markup or cap, and own models",
        obstacle=lambda route: route.proof_obstacle,
        run=lambda route, options, budget: route.prove(options, budget), seeded=False,
        automatic=lambda route: route.proves_unasked,
    ),
    Method(
        name="mica", title="MICA", sentence="The paper's modified imperialist competitive algorithm.",
        run=_scoring(lambda _: MICA()), from_paper=True,
    ),
    Method(
        name="ica", title="ICA", sentence="The imperialist competitive algorithm.",
        run=_scoring(lambda _: ICA()), from_paper=True,
    ),
    Method(
        name="es", title="ES", sentence="The paper's evolution strategy.",
        run=_scoring(lambda _: ES()), from_paper=True,
    ),
    Method(
        name="grid", title="Grid", sentence="Every point of a grid.", applies_to="up to six decisions",
        run=_scoring(_grid), seeded=False, from_paper=True,
    ),
    Method(
        name="hybrid", title="Hybrid", sentence="The best general search.",
        run=lambda route, options, budget: route.search(_hybrid, options, budget), automatic=lambda route: True,
        run_automatically=lambda route, options, budget: route.search_and_prove(options, budget),
    ),
)  # fmt: skip
METHODS = {method.name: method for method in _ROWS}
METHOD_NAMES = (AUTO, *METHODS)


def method_for(wanted: str | Search, route: Route) -> Method:
    """The row that a name stands for on this problem, or a new one for a user's own search."""
    if isinstance(wanted, type):
        raise OptionError(f"method is the class {wanted.__name__}. Pass {wanted.__name__}() instead.")
    if callable(wanted):
        name = str(getattr(wanted, "__name__", type(wanted).__name__.lower()))
        return Method(name=name, title=name, sentence="A search of the user's own.", run=_scoring(lambda _: wanted))
    if wanted not in METHOD_NAMES:
        raise OptionError(f"Unknown method {shown(wanted)}. {suggestion(wanted, METHOD_NAMES)}")
    automatic = next(method for method in METHODS.values() if method.automatic(route) and not method.obstacle(route))
    method = METHODS.get(wanted, replace(automatic, run=automatic.run_automatically or automatic.run))
    if obstacle := method.obstacle(route):
        raise OptionError(
            f"The {method.name} method does not apply: {obstacle}. Use method {AUTO}, which then runs {automatic.name}."
        )
    return method


def described() -> str:
    """Every method in one paragraph."""
    rows = (f"{method.name}: {method.sentence} For {method.applies_to}." for method in METHODS.values())
    auto = f"{AUTO}: exact for a game where that applies, and otherwise hybrid in turns with a proof."
    return " ".join([auto, *rows])
