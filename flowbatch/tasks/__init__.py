"""One module for each task: options in, a batch to result tables."""
