"""Scripts that start, read and write as a command does, and compute nothing."""
