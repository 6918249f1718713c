"""Limits on which sets of centers are allowed. `rules` explains how they are stated."""
