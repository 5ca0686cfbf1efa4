"""Safe paths, unitigs and path covers."""
