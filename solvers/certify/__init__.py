"""The trusted core. It alone says what is feasible, best, bounded and proven, and it believes no search."""
