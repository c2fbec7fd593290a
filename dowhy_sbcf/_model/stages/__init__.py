"""Models in two stages. The first is a BCF; the second is one whose regressors depend on it."""
