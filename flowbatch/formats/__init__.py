"""Other tools' files to and from tables."""
