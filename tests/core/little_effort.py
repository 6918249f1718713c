"""Smaller budgets, for tests whose claims must hold at any effort."""

from dataclasses import replace

import pytest

from kcenter.solver.effort import Effort
from kcenter.solver.improvement import Improvement


@pytest.fixture
def little_effort(monkeypatch):
    """Every search still runs, with a small share of its usual steps."""
    steps = {"usual_steps": 3e7, "steps_for_summary": 5e7, "steps_for_points": 5e7}
    monkeypatch.setattr(Effort, "params", replace(Effort.params, **steps))
    monkeypatch.setattr(Improvement, "params", replace(Improvement.params, least_exact_steps=1e8))
