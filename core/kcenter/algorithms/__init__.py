"""Ways from a source of points to an answer, with one paper's algorithm in each file.

An algorithm is a function from a `Job` to an `Answer`. `names` lists what each can take, and `run`
finds it by its name. `best` is the default, and `steps` has what several of them share.
"""
