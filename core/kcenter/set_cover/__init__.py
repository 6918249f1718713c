"""Centers for a given radius: the fewest that cover enough, or those that cover the most weight.

`reach` says which sites cover which clients. A `Subproblem` lists that for some of the facilities,
with clients merged and dominated ones left out. The linear program in `relaxed` chooses those
facilities and proves the bound, `search` finds centers among them, and `exact` closes the gap
where the problem is small. `pipeline` runs them in turn.
"""
