"""Sizes past which a job is refused, and what counts as rounding."""

MAX_EXPRESSION_LENGTH = 10_000
MAX_EXPRESSION_DEPTH = 100
MAX_EXPANDED_STAGES = 1_000_000
MAX_DENSE_STAGES = 10_000
MAX_TERMS = 100_000
MAX_DRAWN_STAGES = 300
MAX_FILE_BYTES = 200_000_000
MAX_ROWS = 100_000_000

ROUNDING = 1e-9
TIE = 1e-10
# 1 - 0.9 - 0.1 is just below 0 in floats, and is meant to be 0.
CANCELLATION_NOISE = 1e-13
