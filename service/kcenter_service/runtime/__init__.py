"""What the worker and the solver share as processes."""
