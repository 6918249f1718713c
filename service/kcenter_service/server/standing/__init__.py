"""The standing answer: each stream's default question, kept answered with centers that stay put.

`stream` keeps one stream's answer, `step` moves it on to a newer view, and `scheduler` shares a
core among the streams. `log` is how solvers agree on versions, and `routes` is the HTTP API.
"""
