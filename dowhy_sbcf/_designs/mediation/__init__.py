"""A mediator: its law given the treatment, the outcome given both, and the paths."""
