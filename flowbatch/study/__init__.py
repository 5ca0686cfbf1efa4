"""Simulated data, and measures of how near an answer is to the truth.

`simulate` takes `genes` or an annotation, and makes `flows` or `reads` of them. `evaluate` compares
node ids in `evaluation`, with `contigs` for safe paths and unitigs, or the intron `chains` of
`transcripts`.
"""
