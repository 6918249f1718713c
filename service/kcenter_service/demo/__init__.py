"""The streams that `kcenter demo` shows."""
