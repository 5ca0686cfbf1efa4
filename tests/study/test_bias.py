"""`bias` makes coverage uneven, whatever `noise` is."""

import numpy as np
import pysam
import pytest

import flowbatch as fb
from tests.reads.alignments import gtf


def test_the_depth_varies_the_more_the_higher_the_bias(tmp_path):
    genes, spreads = gtf(tmp_path / "a.gtf", {"T": [(1000, 7000)]}), []
    for bias in (0, 1, 5):
        fb.simulate(genes, tmp_path / "out", alignments=20_000, noise=0, bias=bias, overwrite=True)
        with pysam.AlignmentFile(str(tmp_path / "out/reads.bam")) as reads:
            starts = [read.reference_start for read in reads]
        counts = np.histogram(starts, np.arange(1500, 6500, 100))[0]
        spreads.append(counts.std() / counts.mean())
    assert spreads[0] < 0.1 < spreads[1] < spreads[2] / 1.3


def test_long_reads_take_no_bias(tmp_path):
    with pytest.raises(fb.UsageError, match=r"bias.* is for short reads"):
        fb.simulate(output=tmp_path / "out", alignments=10, reads="long", bias=2)
