"""From a caller's data to checked points."""
