import itertools

import pytest

import flowbatch as fb
from tests.reads.alignments import Imported, write


@pytest.fixture
def load(tmp_path):
    """Imports files, or lines of SAM as a BAM file."""
    numbers = itertools.count()

    def call(source, **options):
        folder = tmp_path / f"dataset{next(numbers)}"
        if isinstance(source, list) and all(isinstance(line, str) for line in source):
            source = write(folder.with_suffix(".bam"), source)
        return Imported(folder, fb.import_files(source, folder, **options))

    return call
