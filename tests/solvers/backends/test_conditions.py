import numpy as np
import pytest
from scipy import linalg, sparse

from stackelberg.solvers.backends.conditions import curvature_test


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize("seed", range(5))
def test_curvature_is_judged_along_the_binding_constraints(seed, form):
    rng = np.random.default_rng(seed)
    half, normals = rng.normal(size=(8, 8)), rng.normal(size=(seed, 8))
    tangent = linalg.null_space(normals) if seed else np.eye(8)
    lowest = np.linalg.eigvalsh(tangent.T @ (half + half.T) @ tangent)[0]
    curves_above = curvature_test(form(half + half.T), form(normals))
    assert (curves_above(lowest - 1e-3), curves_above(lowest + 1e-3)) == (True, False)
