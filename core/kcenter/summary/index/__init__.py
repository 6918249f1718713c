"""Ways to find the pivot that a point joins."""
