"""HiGHS models, and the worker that runs them under a hard deadline."""
