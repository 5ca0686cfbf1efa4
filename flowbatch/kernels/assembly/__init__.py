"""Transcripts from reads: candidate paths, their weights, and the trees that rate them."""
