"""A backward Lagrangian stochastic model, and the weather that drives it."""
