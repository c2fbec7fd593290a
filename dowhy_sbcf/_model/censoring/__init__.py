"""Times that some rows leave the study before: cells of time, and quick models of the hazards."""
