"""The summary of a stream: a fixed amount of memory that stands for any number of points.

A *cell* stands for some near points. It has a *pivot* (one of them), their weight, a radius that
bounds their distance to the pivot, and *delegates*: the members that are kept because they may be
opened as centers. A *guess* divides all points into cells at one *scale*, the radius up to which a
cell may grow. Every point is in exactly one cell of each guess.

Read `summary` (the public class), then `sketch` (its state), `guess` and `delegates`. `codec` has
the bytes, `union` puts summaries side by side, and `panes` keeps one for each stretch of time.
"""
