"""The fewest paths of a balanced flow: cheap stages for all genes, dear ones for the rest."""
