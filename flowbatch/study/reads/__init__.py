"""Simulated RNA-seq alignments: `rna`, then `sequencing`, then `aligner`, then `bam`."""
