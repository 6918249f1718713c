"""From a coreset and a question to centers and their certificate.

A *client* is some weight that must be covered, and a *facility* is a point that may be opened.
`pipeline` gives the order of the steps. Only `instance.Clients.radius`, `lower_bound.witness`,
`lower_bound.packing` and the exact searches vouch for a bound; everything else merely proposes.
"""
