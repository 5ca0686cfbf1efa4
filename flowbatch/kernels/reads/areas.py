"""How many bases each sample of a pool has in each node."""

from flowbatch.kernels.jit import Matrix, kernel
from flowbatch.kernels.reads.layout import END, FIRST, FLAGS, SAMPLE, START, STRAND, UNKNOWN
from flowbatch.kernels.reads.runs import Lookup
from flowbatch.kernels.reads.search import first_above_near

# The bases in all of a node, and in the windows at its ends. Each has a column for the fragments
# of the node's strand, and the next for those without a strand.
WHOLE, LEFT_WINDOW, RIGHT_WINDOW = 0, 2, 4
OPPOSITE = 6
N_AREAS = 7


@kernel
def add_areas(blocks: Matrix, graphs: Lookup, window: int, n_samples: int, areas: Matrix) -> None:
    """Add corrected fragments to `areas`, which has a row for each sample of each node."""
    for strand in range(3):
        low, high = graphs.strands[strand], graphs.strands[strand + 1]
        guess, own = low, UNKNOWN
        for block in range(len(blocks) if low < high else 0):
            start, end, flags = blocks[block, START], blocks[block, END], blocks[block, FLAGS]
            if flags & FIRST:
                own = flags >> STRAND & 3
            node = guess = first_above_near(graphs.end, low, high, start, guess)
            while node < high and graphs.start[node] < end:
                left, right = graphs.start[node], graphs.end[node]
                first, last = max(start, left), min(end, right)
                row, is_free = node * n_samples + (flags >> SAMPLE), int(own == UNKNOWN)
                if is_free or own == strand:
                    areas[row, WHOLE + is_free] += last - first
                    areas[row, LEFT_WINDOW + is_free] += max(min(last, left + window) - first, 0)
                    areas[row, RIGHT_WINDOW + is_free] += max(last - max(first, right - window), 0)
                else:
                    areas[row, OPPOSITE] += last - first
                node += 1
