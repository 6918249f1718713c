import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import estimator_checks_generator

from kcenter.sklearn import KCenter

X = np.vstack([np.random.default_rng(0).normal(size=(120, 2)), [[50, 50], [-60, 0]]])
# This one runs only where SciPy was imported with its array API switched on.
CHECKS = [
    pytest.param(estimator, check, id=getattr(check, "func", check).__name__)
    for estimator, check in estimator_checks_generator(KCenter(k=3))
    if "array_api" not in getattr(check, "func", check).__name__
]


@pytest.mark.parametrize(("estimator", "check"), CHECKS)
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)


def test_exactly_the_outliers_have_no_cluster():
    model = KCenter(k=3, outliers=2).fit(X)
    assert np.flatnonzero(model.labels_ == -1).tolist() == [120, 121]
    assert (model.predict(X) == model.labels_).all()
    distances = cdist(X, X[model.center_indices_])
    assert model.transform(X) == pytest.approx(distances)
    assert model.lower_bound_ <= model.radius_ == pytest.approx(distances[:120].min(1).max())


def test_without_outliers_every_new_point_gets_a_cluster():
    assert KCenter(k=3).fit(X[:120]).predict(X[120:]).min() >= 0


def test_partial_fit_goes_on_from_fit_and_covers_all_so_far():
    model = KCenter(k=4, cells=16).fit(X[100:])
    for part in np.split(X[:100], 4):
        model.partial_fit(part)
    assert model.answer_.points == len(X)
    assert cdist(X, model.cluster_centers_).min(1).max() <= model.radius_
    assert len(model.labels_) == 25


def test_quotas_reach_it_through_a_pipeline():
    groups = np.where(X[:, 0] > 0, "east", "west")
    steps = make_pipeline(StandardScaler(), KCenter(k=None, quotas={"east": 1, "west": 2}))
    frame = pd.DataFrame(X, columns=["a", "b"])
    table = steps.set_output(transform="pandas").fit_transform(frame, kcenter__groups=groups)
    assert list(table.columns) == ["kcenter0", "kcenter1", "kcenter2"]
    assert sorted(groups[steps[-1].center_indices_]) == ["east", "west", "west"]
