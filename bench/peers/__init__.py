"""How the peers are run, and how their answers are read."""
