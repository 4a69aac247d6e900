"""A released name."""

from .search.space import space_for as space_for
