"""The tasks that tell what is certain: safe paths, unitigs and path covers."""
