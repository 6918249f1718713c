"""What the algorithms of Kale, "Small Space Stream Summary for Matroid Center", share.

A *guess* τ of the optimum keeps a *summary*: pivots, their delegates, and free points. A *ladder*
of guesses that grow by a fixed ratio runs side by side, and a guess that fails proves that the
optimum is larger. `guess` has one guess, `ladder` all of them, and `stream` their passes.
"""
