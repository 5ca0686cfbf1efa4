"""The stages of a plan. Each takes the open genes, and may offer paths or raise a bound."""
