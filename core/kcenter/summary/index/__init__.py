"""Indexes that find the pivot which a point joins. `choose` says which suits which points."""
