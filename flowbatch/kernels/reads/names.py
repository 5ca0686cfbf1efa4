"""The ledger of reads' names, by which each fragment is found once however many records it has.

An entry is one number: a hash of the name, then the kind of entry, and then the units of the
fragment that were handed on to be counted.
"""

from typing import Annotated

from flowbatch.kernels.jit import Ints, hot, kernel
from flowbatch.kernels.reads.layout import UNIT

KIND_SHIFT, NAME_SHIFT = 9, 13

# The kinds of entry. What a name lacks of a whole fragment is put down to the first that it has.
TAKEN = 0  # The task shares it out by itself.
SHARED, DUPLICATE, FAILED, UNUSABLE, UNPAIRED, HALVED, SECONDARY, SUPPLEMENTARY = range(1, 9)
AMBIGUOUS, UNIQUE = 9, 10  # It was handed on whole, with and without other alignments.

# The further columns of a sample's sums: its fragments, and those whose name came before.
FRAGMENTS, REPEATS, AMBIGUOUS_NAMES, AMBIGUOUS_REPEATS, N_SUMS = range(11, 16)
# What is known of a name whose entries may go on.
_IS_OPEN, _FIRST, _UNITS, _IS_AMBIGUOUS, N_OPEN = range(5)


@hot
def entry_of(name: int, kind: int, units: int) -> int:
    """One entry."""
    return name >> NAME_SHIFT << NAME_SHIFT | kind << KIND_SHIFT | units


@kernel
def add_names(entries: Annotated[Ints, "read-only"], name: Ints, sums: Ints) -> None:
    """Add up the next sorted entries. The last one's `name` stays open, as more may follow."""
    for entry in entries:
        if (entry ^ name[_FIRST]) >> NAME_SHIFT or not name[_IS_OPEN]:
            _close(name, sums)
            name[_IS_OPEN], name[_FIRST], name[_UNITS], name[_IS_AMBIGUOUS] = 1, entry, 0, 0
        name[_UNITS] += entry & (1 << KIND_SHIFT) - 1
        name[_IS_AMBIGUOUS] |= entry >> KIND_SHIFT & 15 == AMBIGUOUS


@kernel
def close_name(name: Ints, sums: Ints) -> None:
    """Add the open name, if there is one. Lacking units go by the kind of its first entry."""
    _close(name, sums)


@hot
def _close(name: Ints, sums: Ints) -> None:
    if name[_IS_OPEN]:
        size = max(1, (name[_UNITS] + UNIT - 1) // UNIT)
        sums[name[_FIRST] >> KIND_SHIFT & 15] += size * UNIT - name[_UNITS]
        sums[FRAGMENTS] += size
        sums[REPEATS] += size - 1
        sums[AMBIGUOUS_NAMES] += name[_IS_AMBIGUOUS]
        sums[AMBIGUOUS_REPEATS] += name[_IS_AMBIGUOUS] * (size > 1)
