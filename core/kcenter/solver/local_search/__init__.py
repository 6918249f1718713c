"""Lowering the radius of allowed centers. Nothing here may raise it."""
