"""Improving an answer from a summary against the points themselves, pass by pass.

Each pass measures the latest centers exactly, and collects the points that decide their radius and
the points that would serve better. The solver then runs again on this *working set*.
"""
