"""The names of the algorithms. Importing them loads nothing else."""

ALGORITHMS = ("one-pass", "multi-pass")
