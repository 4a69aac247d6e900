"""The general method: single-level candidates, CMA-ES and local refinement, confirmed by real replies."""
