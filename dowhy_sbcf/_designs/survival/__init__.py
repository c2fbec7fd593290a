"""A time to an event: periods of follow-up, censoring, and survival curves."""
