"""Results and datasets as other tools' files."""
