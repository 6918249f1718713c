"""The k most different points of a coreset, and a bound on the optimum of its whole input.

`pipeline` makes a `ground_set` of the coreset's candidates, has `search` choose among them for one
of the `objectives`, and certifies the result with `bounds`. The smallest distance has a search and
a bound of its own, in `max_min`. `fixed` measures the places that were chosen before, and
`field_quotas` turns quotas into limits on the ground set.

The objectives, coresets and factors are those of Ceccarello, Pietracaprina and Pucci, "A General
Coreset-Based Approach to Diversity Maximization under Matroid Constraints".
"""
