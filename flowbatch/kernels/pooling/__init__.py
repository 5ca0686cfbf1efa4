"""One set of paths for all samples of a gene."""
