import itertools
import random

import pytest

import flowbatch as fb
from tests.reads.alignments import Imported, gtf, moved, write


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


@pytest.fixture(scope="session", params=["short", "long"])
def simulated(request, tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("reads"), random.Random(1)
    rows = []
    for gene in range(24):
        exons = [(at, at + rng.randint(90, 400)) for at in range(0, 4000, 600)]
        exons = moved(exons, 6000 * gene + rng.randint(1000, 3500))
        kept = {f"T{gene}.{n}": sorted(rng.sample(exons, 5)) for n in range(3)}
        text = gtf(folder / "g.gtf", kept, rng.choice("+-"), f"chr{gene % 2}").read_text()
        rows.append(text.replace('"G"', f'"G{gene}"'))
    (folder / "g.gtf").write_text("".join(rows))
    size = 20_000 if request.param == "short" else 1500
    fb.simulate(folder / "g.gtf", folder / "sim", alignments=size, reads=request.param)
    return folder
