"""The largest inputs accepted. Past them we refuse at once instead of running out of memory."""

MAX_ROWS = 200_000_000
MAX_COLUMNS = 30_000
MAX_CELLS = 5_000_000_000  # 10 GB of codes
MAX_LEVELS = 4_000
MAX_ARMS = 64
MAX_MEDIATED_ARMS = 8
MAX_INSTRUMENTS = 300
MAX_OUTCOMES = 100
MAX_DRAW_CELLS = 500_000_000  # 4 GB of float64
MAX_ARM_CELLS = 1_000_000_000  # rows times arms
MAX_CHAINS = 1_000
MAX_DRAWS = 1_000_000  # over all chains
MAX_SWEEPS = 100_000_000
MAX_TREES = 50_000  # over all forests
MAX_KEPT_TREES = 100_000_000  # about 4 GB of splits
MAX_CLUSTERS = 1_000_000
MAX_CLUSTER_CELLS = 2_000_000_000  # 8 GB of float32 while sampling
MIN_ARM_ROWS = 5


def check_table_size(n_rows: int, n_columns: int, argument: str) -> None:
    """Refuse a table that is too long, too wide or too large."""
    if n_columns > MAX_COLUMNS:
        raise ValueError(
            f"{argument} has {n_columns:,} columns; the limit is {MAX_COLUMNS:,}. "
            "Screen the covariates first, or check that the table is not transposed."
        )
    if n_rows > MAX_ROWS or n_rows * n_columns > MAX_CELLS:
        raise ValueError(
            f"{argument} has {n_rows:,} rows of {n_columns:,} columns; the limits are "
            f"{MAX_ROWS:,} rows and {MAX_CELLS:,} cells. Fit on a random sample of the rows, "
            "and predict in parts."
        )


def check_draws_size(n_draws: int, n_rows: int) -> None:
    """Refuse a matrix of draws that is too large to return."""
    if n_draws * n_rows > MAX_DRAW_CELLS:
        raise ValueError(
            f"{n_draws:,} draws for {n_rows:,} rows would take {8e-9 * n_draws * n_rows:,.1f} GB; "
            f"the limit is {MAX_DRAW_CELLS:,} values. Ask for at most "
            f"{MAX_DRAW_CELLS // n_draws:,} rows at a time, or use effect_interval or ate_draws, "
            "which work in bounded memory."
        )
