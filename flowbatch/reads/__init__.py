"""Alignments to splice graphs. `importing.py` is the way in, and `sample.py` shows the steps."""
