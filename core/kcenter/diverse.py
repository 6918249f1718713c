"""Pickles from earlier releases look for these classes here."""

from kcenter.answer import DiverseAnswer
from kcenter.question import DiverseQuestion

__all__ = ["DiverseAnswer", "DiverseQuestion"]
