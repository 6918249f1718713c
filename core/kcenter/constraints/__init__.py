"""Limits on which sets of centers are allowed.

Each is one file with one `Constraint`, which states itself as linear inequalities. The search,
the integer programs and the lower bound all work from those, so they know no limit by name.
"""
