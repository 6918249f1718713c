"""A program that was written against a release keeps working."""

from pathlib import Path

import numpy as np

from tests.support.surface import surface

#: Lines are only ever added, from `python -m tests.support.surface`.
RELEASED = Path(__file__).parents[1] / "fixtures" / "surface.txt"
#: Defaults that gave wrong results. This one measured a plane whatever the answer's metric was.
CORRECTED = {"python kcenter.assign takes metric='euclidean'"}


def test_every_released_name_flag_route_setting_and_metric_is_still_there():
    released = set(RELEASED.read_text().splitlines())
    kinds = {line.split()[0] for line in released}
    assert kinds == {"python", "command", "route", "setting", "metric"}
    assert released - surface() == CORRECTED


def test_the_labels_that_a_batch_documents_can_be_imported():
    import kcenter
    from kcenter.labels import Labels

    summary = kcenter.Summary()
    summary.add(kcenter.Batch([[0.0], [1.0]], groups=Labels(np.array([0, 1]), ["a", "b"])))
    assert [center.group for center in summary.solve(quotas={"b": 1}).centers] == ["b"]
