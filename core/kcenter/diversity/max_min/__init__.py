"""The search and the upper bound for the smallest distance, whose cost follows k."""
