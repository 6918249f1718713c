"""kcenter as a scikit-learn estimator. It needs the extra `sklearn`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

try:
    from sklearn.base import (
        BaseEstimator,
        ClassNamePrefixFeaturesOutMixin,
        ClusterMixin,
        TransformerMixin,
    )
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "kcenter.sklearn needs scikit-learn 1.6 or later: pip install 'kcenter[sklearn]'."
    ) from error

from kcenter.answer import Answer
from kcenter.api import solve
from kcenter.arrays import Floats, Ints
from kcenter.assignment import ROUNDING, assign, distances_to
from kcenter.errors import InputError
from kcenter.metrics.names import BIT_METRICS
from kcenter.points.bit_rows import read_bits
from kcenter.points.frames import as_measured
from kcenter.question import Question
from kcenter.summary.summary import Summary

__all__ = ["KCenter"]


@dataclass
class _Fit:
    """What has been seen. After `partial_fit`, the answer is found only when it is needed."""

    summary: Summary
    #: The latest points, until they have been labelled.
    latest: Floats | None
    answer: Answer | None = None
    labels: Ints | None = None


class KCenter(
    ClassNamePrefixFeaturesOutMixin,  # type: ignore[misc]
    TransformerMixin,  # type: ignore[misc]
    ClusterMixin,  # type: ignore[misc]
    BaseEstimator,  # type: ignore[misc]
):
    """Clusters around `k` of the samples, with the smallest radius.

    It is a clusterer and a transformer. The parameters mean what they mean for `kcenter.solve`.

    Args:
        k: The most centers.
        outliers: How many samples may stay uncovered, or their share, such as `"1%"`. If there are
            any, a sample beyond `radius_` has the label -1.
        quotas: The most centers from each group or tag.
        at_least: The fewest centers from each group or tag.
        budget: The most that the centers may cost together.
        metric: The name of a metric.
        algorithm: The name of an algorithm for `fit`, in place of the default.
        cells: A limit on how many samples, or groups of near samples, are held in memory.
        time_limit: Seconds after which to give the best answer so far.
        effort: How long to search: `"quick"`, `"normal"` (the default) or `"thorough"`.

    Examples:
        >>> from kcenter.sklearn import KCenter
        >>> KCenter(k=2, outliers=1).fit_predict([[0], [1], [10], [11], [99]]).tolist()
        [0, 0, 1, 1, -1]
    """

    #: For an estimator that was pickled before it had this parameter.
    effort: str | None = None

    def __init__(
        self,
        k: int | None = 8,
        *,
        outliers: float | str = 0,
        quotas: Mapping[Any, int] | None = None,
        at_least: Mapping[Any, int] | None = None,
        budget: float | None = None,
        metric: str = "euclidean",
        algorithm: str | None = None,
        cells: int | None = None,
        time_limit: float | None = None,
        effort: str | None = None,
    ) -> None:
        self.k = k
        self.outliers = outliers
        self.quotas = quotas
        self.at_least = at_least
        self.budget = budget
        self.metric = metric
        self.algorithm = algorithm
        self.cells = cells
        self.time_limit = time_limit
        self.effort = effort

    def fit(self, X: Any, y: object = None, **columns: Any) -> Self:
        """Choose centers for `X`, whose radius is exact. `partial_fit` can go on from here.

        Args:
            X: The samples, one a row.
            y: Ignored.
            **columns: `groups`, `tags`, `attributes`, `costs`, `weights` or `eligible`, with one
                value for each sample.

        Returns:
            This estimator.
        """
        X, summary = self._checked(X, reset=True), self._new_summary()
        answer = solve(X, **self.get_params(), **columns)
        summary.update(X, **columns)
        self._fit = _Fit(summary, None, answer, self._label(answer, X))
        return self

    def partial_fit(self, X: Any, y: object = None, **columns: Any) -> Self:
        """Count more samples, in bounded memory. `radius_` is then a bound over all so far.

        Args:
            X: The samples, one a row.
            y: Ignored.
            **columns: `groups`, `tags`, `attributes`, `costs`, `weights` or `eligible`, with one
                value for each sample.

        Returns:
            This estimator.
        """
        is_first = not self.__sklearn_is_fitted__()
        X = self._checked(X, reset=is_first)
        summary = self._new_summary() if is_first else self._fit.summary
        summary.update(X, **columns)
        self._fit = _Fit(summary, X.copy())
        return self

    def predict(self, X: Any) -> Ints:
        """Label samples.

        Args:
            X: The samples, one a row.

        Returns:
            Each sample's nearest center, or -1 for an outlier.
        """
        return self._label(self.answer_, self._checked(X, reset=False))

    def transform(self, X: Any) -> Floats:
        """Measure samples against the centers.

        Args:
            X: The samples, one a row.

        Returns:
            Each sample's distance to each center.
        """
        return distances_to(self.answer_.centers, self._checked(X, reset=False), self.metric)

    @property
    def answer_(self) -> Answer:
        """The centers with their certificate."""
        check_is_fitted(self)
        if self._fit.answer is None:
            search: dict[str, Any] = {"time_limit": self.time_limit, "effort": self.effort}
            self._fit.answer = self._fit.summary.solve(**self._limits(), **search)
        return self._fit.answer

    @property
    def labels_(self) -> Ints:
        """The labels of the samples of the latest `fit` or `partial_fit`."""
        answer, fit = self.answer_, self._fit
        if fit.labels is None:
            fit.labels, fit.latest = self._label(answer, fit.latest), None
        return fit.labels

    @property
    def cluster_centers_(self) -> Floats:
        """The centers' coordinates, one a row."""
        coords = [center.coords for center in self.answer_.centers]
        return np.array(coords, float).reshape(-1, self.n_features_in_)

    @property
    def center_indices_(self) -> Ints:
        """Each center's place among all samples so far."""
        return np.array(self.answer_.indices, np.int64)

    @property
    def radius_(self) -> float:
        """Every sample but the outliers is within this distance of a center."""
        return self.answer_.radius

    @property
    def lower_bound_(self) -> float:
        """No centers within the same limits have a smaller radius than this."""
        return self.answer_.lower_bound

    @property
    def _n_features_out(self) -> int:
        return len(self.answer_.centers)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_fit")

    def _limits(self) -> dict[str, Any]:
        names = ("k", "outliers", "quotas", "at_least", "budget")
        return {name: getattr(self, name) for name in names}

    def _new_summary(self) -> Summary:
        if not isinstance(self.metric, str) or self.metric == "precomputed":
            raise InputError("KCenter takes a metric by name; kcenter.solve takes your own.")
        summary = Summary(self.metric, self.cells, **self._limits(), effort=self.effort)
        summary.question.require_limits()
        return summary

    def _checked(self, X: Any, *, reset: bool) -> Floats:
        # The core refuses NaN and infinity itself, and names the row.
        if self.metric in (*BIT_METRICS, "tanimoto"):
            bits = read_bits(X)
            has_names = list(np.shape(getattr(X, "columns", ()))) == [bits.shape[1]]
            validate_data(self, X if has_names else bits, reset=reset, skip_check_array=True)
            return bits
        X = as_measured(self.metric, X)
        checked: Floats = validate_data(self, X, reset=reset, dtype=float, ensure_all_finite=False)
        return checked

    def _label(self, answer: Answer, X: Any) -> Ints:
        labels, distances = assign(answer, X, metric=self.metric)
        if Question(outliers=self.outliers).outliers:
            labels[distances > answer.radius * (1 + ROUNDING)] = -1
        return labels
