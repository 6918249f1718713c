"""Proofs that no allowed centers reach some radius."""
