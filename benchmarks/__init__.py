"""Measurements of kcenter on public data, through its public API."""
