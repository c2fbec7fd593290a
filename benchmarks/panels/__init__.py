"""Panels with a staggered rollout: error, coverage and speed, beside two peers'."""
