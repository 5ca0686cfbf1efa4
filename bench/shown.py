"""The cases that the manual shows, each with its input and the command that it times."""

from typing import NamedTuple


class Shown(NamedTuple):
    """A row's first cells. The command leaves out paths, and `--workers` for all cores."""

    data: str
    command: str


_ALONE, _POOLED, _GUIDED = "assemble", "assemble --pool", "assemble --guide"
_KERNELS_ONLY = "decompose --time-limit 0"

SIMULATED = {
    "simulated-short": Shown("chr17, short reads", _ALONE),
    "simulated-profile": Shown("chr17, short reads, real abundances", _ALONE),
    "simulated-nanopore": Shown("chr17, nanopore", _ALONE),
    "simulated-pacbio": Shown("chr17, PacBio", _ALONE),
    "pool-simulated": Shown("chr17, 8 shallow samples", _POOLED),
    "hisat2-short": Shown("chr1, short reads through HISAT2", _ALONE),
    "minimap2-long": Shown("chr1, nanopore through minimap2", _ALONE),
}
SHORT = {
    "real-mouse": Shown("Mouse chr17", _ALONE),
    "real-arabidopsis": Shown("Arabidopsis, 5 samples merged", _ALONE),
    "real-dropseq": Shown("Mouse, Drop-seq", _ALONE),
    "airway-08": Shown("Airway, SRR1039508", _ALONE),
    "airway-09": Shown("Airway, SRR1039509", _ALONE),
    "airway-13": Shown("Airway, SRR1039513", _ALONE),
}
LONG = {
    "real-nanopore": Shown("Arabidopsis, nanopore", _ALONE),
    "real-arabidopsis-pacbio": Shown("Arabidopsis, PacBio", _ALONE),
    "real-kinnex": Shown("Blood cells, PacBio Kinnex", _ALONE),
    "real-pacbio": Shown("PacBio", _ALONE),
    "real-direct-rna": Shown("Direct RNA", _ALONE),
}
SPIKED = {"real-sirv": Shown("SIRV spike-ins, nanopore", _ALONE)}
POOLS = {
    "pool-airway": Shown("Airway, 3 samples", _POOLED),
    "pool-airway-8": Shown("Airway, 7 genes in 8 samples", _POOLED),
}
REAL = SHORT | LONG | SPIKED | POOLS
HIDDEN = {
    "hidden-mouse": Shown("Mouse chr17", _GUIDED),
    "hidden-arabidopsis": Shown("Arabidopsis", _GUIDED),
    "hidden-airway": Shown("Airway, 3 samples merged", _GUIDED),
    "hidden-nanopore": Shown("Arabidopsis, nanopore", _GUIDED),
}
CONFIDENCE = {
    "confidence-short": Shown("Short reads", _ALONE),
    "confidence-long": Shown("Long reads", _ALONE),
}
COUNTS = {
    "quantify-human": Shown("Simulated human pairs through STAR", "quantify --genome"),
    "quantify-mouse": Shown("Simulated mouse pairs through HISAT2", "quantify --genome"),
    "quantify-nanopore": Shown("Simulated nanopore reads through minimap2", "quantify"),
    "quantify-lraa": Shown("`lraa_quant_sim`", "quantify"),
    "genes-mouse": Shown("Real mouse pairs, by gene", "quantify --genome"),
    "genes-airway": Shown("Airway, SRR1039508, by gene", "quantify --genome"),
    "quantify-intervals": Shown(
        "The human pairs: 95% intervals", "quantify --genome --replicates 30"
    ),
    "hidden-isoforms": Shown("The same with a quarter of the isoforms hidden", "quantify --genome"),
    "quantify-bam": Shown("10 million short alignments", "quantify"),
}
SPEED = {
    "assemble-bam": Shown("10 million short alignments", _ALONE),
    "import-bam": Shown("The same", "import"),
    "human": Shown("Human", "decompose"),
    "human-text": Shown("Human, as text", "decompose"),
    "mouse": Shown("Mouse", "decompose"),
    "cohort-exact": Shown("Cohort", "decompose"),
    "dense": Shown("Dense", _KERNELS_ONLY),
    "subpaths": Shown("Subpaths", "decompose"),
    "correct-mouse": Shown("Raw mouse", "correct"),
    "mouse-least-absolute": Shown(
        "1% of raw mouse", "decompose --noise least-absolute --time-limit 5"
    ),
    "cyclic-speed": Shown("Cyclic", "decompose --walks"),
    "safe-human": Shown("Human", "safe"),
    "safe-cohort": Shown("Cohort", "safe"),
}
SCALE = {
    "assemble-pool": Shown("100 BAMs, 50 million alignments", _POOLED),
    "assemble-workers": Shown("10 million short alignments", "assemble --workers 2"),
    "cohort-250": Shown("Cohort of 250 samples", _KERNELS_ONLY),
    "cohort-workers": Shown("Cohort", f"{_KERNELS_ONLY} --workers 2"),
    "cohort-dask": Shown("Cohort, on 2 preloaded Dask workers", f"{_KERNELS_ONLY} --scheduler"),
    "human-intervals": Shown("Human, with intervals of ±10%", "decompose"),
    "first-demo": Shown("No kernel compiled yet", "demo"),
    "later-demo": Shown("Kernels compiled", "demo"),
}
SHOWN = SIMULATED | REAL | HIDDEN | CONFIDENCE | COUNTS | SPEED | SCALE

HEADLINES = {
    "simulated-profile": "Simulated short reads, human chr17",
    "assemble-bam": "10 million simulated alignments",
    "quantify-human": "Counts of simulated human pairs",
    "human": "40,870 human splice graphs",
    "cohort-exact": "A million graphs: that one sample, scaled 25 ways",
}
"""The README's rows, after those of real reads."""
