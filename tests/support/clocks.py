"""Clocks and budgets of steps that a test controls."""

from kcenter.solver.effort import ROUND_TRIP, Effort

_START, _STAGE = Effort.__init__, Effort.stage
#: Enough for a few rounds of each search, and of the linear program for the lower bound.
_SHORT_STAGE = 30 * ROUND_TRIP


def use_clock(monkeypatch, new_clock):
    """From now on, each `Effort` reads a clock that `new_clock()` makes."""

    def with_clock(self, *arguments, **names):
        _START(self, *arguments, **names, clock=new_clock())

    monkeypatch.setattr(Effort, "__init__", with_clock)


def shorten_searches(monkeypatch):
    """Give every stage of a search few steps. A true answer must not depend on more."""

    def stage(self, steps, *arguments, **names):
        return _STAGE(self, min(steps, _SHORT_STAGE), *arguments, **names)

    monkeypatch.setattr(Effort, "stage", stage)
