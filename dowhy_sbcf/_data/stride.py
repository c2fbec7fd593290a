"""A sample of rows that needs no random numbers."""


def every_kth(n_rows: int, most: int) -> slice:
    """At most `most` evenly spaced rows."""
    return slice(0, n_rows, -(-n_rows // most))
