"""A clock for time limits that a test controls."""

from kcenter.solver.effort import Effort

_START = Effort.__init__


def use_clock(monkeypatch, new_clock):
    """From now on, each `Effort` reads a clock that `new_clock()` makes."""

    def with_clock(self, *arguments, **names):
        _START(self, *arguments, **names, clock=new_clock())

    monkeypatch.setattr(Effort, "__init__", with_clock)
