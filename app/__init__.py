"""Leader–follower (bilevel) games in Pyomo. Names load on first use, so that the command starts quickly."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .analysis.comparison import compare as compare
    from .analysis.fitting import fit as fit
    from .analysis.study.run import study as study
    from .analysis.sweeps import sweep as sweep
    from .instances.errors import StackelbergError as StackelbergError
    from .instances.generator import generate as generate
    from .instances.instance import Instance as Instance
    from .instances.readers import load as load
    from .models.bilevel import Bilevel as Bilevel
    from .models.bilevel import Decision as Decision
    from .models.games import manufacturer_led as manufacturer_led
    from .models.games import retailer_led as retailer_led
    from .reports.saving import save as save
    from .solvers.chain.result import GameResult as GameResult
    from .solvers.chain.saved import load_result as load_result
    from .solvers.chain.verify import verify as verify
    from .solvers.exact.integrated import integrated as integrated
    from .solvers.results import Result as Result
    from .solvers.search.es import ES as ES
    from .solvers.search.grid import Grid as Grid
    from .solvers.search.ica import ICA as ICA
    from .solvers.search.mica import MICA as MICA
    from .solvers.solve import solve as solve

_HOMES = {
    "compare": "analysis.comparison",
    "fit": "analysis.fitting",
    "study": "analysis.study.run",
    "sweep": "analysis.sweeps",
    "save": "reports.saving",
    "StackelbergError": "instances.errors",
    "generate": "instances.generator",
    "Instance": "instances.instance",
    "load": "instances.readers",
    "Bilevel": "models.bilevel",
    "Decision": "models.bilevel",
    "manufacturer_led": "models.games",
    "retailer_led": "models.games",
    "GameResult": "solvers.chain.result",
    "load_result": "solvers.chain.saved",
    "verify": "solvers.chain.verify",
    "integrated": "solvers.exact.integrated",
    "Result": "solvers.results",
    "ES": "solvers.search.es",
    "Grid": "solvers.search.grid",
    "ICA": "solvers.search.ica",
    "MICA": "solvers.search.mica",
    "solve": "solvers.solve",
}
__all__ = list(_HOMES)
__version__ = "0.1.0"


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'stackelberg' has no attribute '{name}'")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted([*__all__, "__version__"])
