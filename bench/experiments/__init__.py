"""The papers' experiments. Each function gives one table, with their figures beside ours."""
