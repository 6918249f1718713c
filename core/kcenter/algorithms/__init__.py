"""Ways from a source of points to an answer, one to a file."""
