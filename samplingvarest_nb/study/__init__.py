"""Monte Carlo and exact comparisons of designs, statistics and variance estimators."""
