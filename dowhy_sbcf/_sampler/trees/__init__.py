"""Forests of hard and soft trees: Bayesian backfitting, its MCMC moves, and prediction."""
