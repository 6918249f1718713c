"""The 3-approximation, and the exact optimum of small instances. Both hold a full matrix."""
