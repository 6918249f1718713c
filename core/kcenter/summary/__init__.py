"""The summary of a stream: cells, guesses, delegates, and their bytes.

A *cell* stands for some points. It has a *pivot* (one of them), their weight, a radius that
bounds their distance to the pivot, and *delegates*: the members that may be opened as centers.
A *guess* is a set of cells at one scale, which no radius exceeds.
"""
