"""Difference-in-differences: units followed over time, some of which adopt a treatment."""
