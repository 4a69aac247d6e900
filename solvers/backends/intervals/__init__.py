"""Branch and bound by interval arithmetic, for a few variables that need have no bounds."""
