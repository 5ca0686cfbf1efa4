"""A slow peer's time on all genes, from its time on some."""

from bench.runs import Run

SAMPLED = 25
"""The peer gets every n-th gene."""
FIRST_ONLY = 1_000_000
"""A step that leaves only the first gene, to time the peer's start."""


def scaled_without_start(sample: Run, start: Run) -> Run:
    """The run on the sample, scaled up as if the peer started only once."""
    share_of_start = start.seconds / sample.seconds if sample.seconds else 0
    factor = max(SAMPLED - (SAMPLED - 1) * share_of_start, 1)
    return sample.scaled(factor, f"every {SAMPLED}th gene, with its start counted once")
