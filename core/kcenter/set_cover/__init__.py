"""Centers for a given radius: the fewest that cover enough, or those that cover the most weight.

`reach` says which facilities cover which clients. A `subproblem` lists that for a few of them, with
equal clients merged and implied ones left out. The linear `program` chooses those facilities and
proves the bound, `search` finds centers among them, and `exact` closes the gap where little is
left. `schedule` shares the effort between those, and `pipeline` makes the answer.
"""
