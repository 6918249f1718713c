"""The search and the upper bound for the smallest distance.

Both list only the pairs that are near, so their cost follows k and not its square.
"""
