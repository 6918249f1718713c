"""The covering LP at one radius. Its dual is a witness, and its primal guides polish."""
