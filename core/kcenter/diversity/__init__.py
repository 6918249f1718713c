"""The k most different points of a coreset, and a bound on the optimum of its whole input.

The objectives, coresets and factors are those of Ceccarello, Pietracaprina and Pucci, "A General
Coreset-Based Approach to Diversity Maximization under Matroid Constraints".
"""
