"""The engine's own origin and unit for each variable. Solvers' tolerances are absolute, and suit sizes near 1."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Literal, NamedTuple

import numpy as np

from stackelberg.base import clock
from stackelberg.base.arrays import Array, Mask
from stackelberg.models.forms import (
    CORNERS,
    Atom,
    Form,
    Term,
    add_into,
    atom,
    atoms_in,
    call,
    has_atoms,
    scaled,
    size_of,
    times,
    without_constant,
)

# A number's parts may each be off by this share, from the user's arithmetic and from ours.
_ROUNDING = 4e-16
# Every solver's tolerance covers a smaller move.
_UNSEEN = 1e-10
# An atom's argument is left as it is between these sizes.
_SMALL, _LARGE = 2.0**-5, 2.0**7
# What rounding may grow to on its way through an atom.
_STEEP = 30


Kept = Literal["nothing", "decisions", "all"]


class Frame(NamedTuple):
    """The user's value is origin + unit × the engine's. Each unit is a power of two, so that it loses nothing."""

    origin: Array
    unit: Array

    def outward(self, values: Array, places: slice | np.ndarray = slice(None)) -> Array:
        return self.origin[places] + self.unit[places] * values

    @property
    def blur(self) -> Array:
        """How far, in its unit, the rounding of a distant origin may have moved a variable's bounds."""
        return np.where((blur := _ROUNDING * np.abs(self.origin) / self.unit) > _UNSEEN, blur, 0.0)

    def inward(self, values: Array, places: slice | np.ndarray = slice(None)) -> Array:
        return (values - self.origin[places]) / self.unit[places]


class Reframing:
    """Restates forms in a frame. The `held` variables stay at their origins."""

    def __init__(self, frame: Frame, held: Mask, integer: Mask) -> None:
        self._origin, self._unit = frame.origin.tolist(), (frame.unit * ~held).tolist()
        self._whole = set(np.flatnonzero(integer).tolist())
        # With each, the share by which rounding the user's values may move it, in roundings.
        self._made = dict[Term, tuple[Form, float]]()
        self._is_identity = not (frame.origin.any() or held.any() or (frame.unit != 1).any())

    def __call__(self, form: Form, gross: float = 0.0) -> tuple[Form, float]:
        """With the sum of the sizes of the parts of its constant, which had been `gross`."""
        clock.check()
        is_kept = self._is_identity and not has_atoms(form)
        total, parts, inner = (without_constant(form), [form.get((), 0.0)], 0.0) if is_kept else self._restated(form)
        if not math.isfinite(sum(parts)):
            return total | {(): sum(parts)}, gross
        gross = max(gross, abs(form.get((), 0.0))) + sum(map(abs, parts)) - abs(form.get((), 0.0))
        constant = self._cleared(math.fsum(parts), _ROUNDING * gross, total)
        return total | ({(): constant} if constant else {}), gross + inner

    def _restated(self, form: Form) -> tuple[Form, list[float], float]:
        """Without its constant, the parts of that, and the noise of its atoms."""
        for each in atoms_in([{term: 1.0 for term in form if term not in self._made}]):
            self._made[each] = self._made.get(each) or self._of_atom(each)
        total, parts, inner = Form(), list[float](), 0.0
        for term, coefficient in form.items():
            if term not in self._made:
                self._made[term] = self._of_monomial(term)
            new, noise = self._made[term]
            parts.append(coefficient * new.get((), 0.0))
            inner += abs(coefficient) * noise
            add_into(total, without_constant(new), coefficient)
        return total, parts, inner

    def _cleared(self, constant: float, noise: float, rest: Form) -> float:
        """Where parts cancel, this restores a simple multiple of 1, or of an integer's coefficient."""
        if abs(constant) <= noise:
            return 0.0
        steps = [abs(c) for term, c in rest.items() if isinstance(term, tuple) and self._whole.issuperset(term)]
        for step in (min(steps, default=1.0), 1.0):
            if 1e-12 * step < noise < 1e-4 * step:
                simple = float(Fraction(constant / step).limit_denominator(100)) * step
                if abs(simple - constant) <= noise:
                    return simple
        return constant

    def _of_monomial(self, term: Term) -> tuple[Form, float]:
        assert isinstance(term, tuple)
        product: Form = {(): 1.0}
        for j in term:
            factor: Form = {(j,): self._unit[j], (): self._origin[j]}
            product = times(product, {t: c for t, c in factor.items() if c})
        return product, 0.0

    def _of_atom(self, each: Atom) -> tuple[Form, float]:
        operation, (arguments, gross) = each.operation, zip(*map(self, each.arguments), strict=True)
        sizes = list(map(size_of, arguments))
        noise = _STEEP * max(part / size for part, size in zip(gross, sizes, strict=True))
        if operation == "group" and len(arguments[0]) > 1:
            return {atom("group", arguments): 1.0}, 0.0
        if operation in CORNERS:
            sizes = [size_of(arguments[0] | arguments[-1])] * len(sizes)
        elif operation not in ("product", "power"):
            sizes = [1.0] * len(sizes)
        factors = [1.0 if _SMALL <= size <= _LARGE else size for size in sizes]
        degrees = [each.exponent] if operation == "power" else [1.0, float(operation == "product"), 0.0]
        with np.errstate(over="ignore", under="ignore"):
            factor, size = (float(np.prod(np.power(own, degrees[: len(own)]))) for own in (factors, sizes))
        if not 1e-150 < factor < 1e150:
            factors, factor, size = [1.0] * len(sizes), 1.0, 1.0
        inner = (scaled(argument, 1 / part) for argument, part in zip(arguments, factors, strict=True))
        return scaled(call(operation, *inner, exponent=each.exponent), factor), noise * size


def is_ordinary(forms: Sequence[Form], bounds: Sequence[Array]) -> bool:
    """Whether all numbers lie within a thousand times of 1, so that the user's own frame will do."""
    every = [*forms, *(argument for each in atoms_in(forms) for argument in each.arguments)]
    sizes = np.abs(np.concatenate([[c for form in every for c in form.values()], *bounds]))
    return bool(((sizes == 0) | np.isinf(sizes) | ((sizes >= 1e-3) & (sizes <= 1e3))).all())
