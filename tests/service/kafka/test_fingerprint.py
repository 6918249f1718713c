import pytest

from kcenter.errors import FormatError
from kcenter_service.config import StreamSettings
from kcenter_service.kafka.manifest import fingerprint, require_same


def of(**keys):
    return fingerprint(StreamSettings(name="s", topic="s", **{"coords": "x,y", "k": 5} | keys))


def test_only_settings_that_are_set_are_stored():
    assert of() == {"coords": ["x", "y"], "dimensions": 2, "metric": "euclidean"}


@pytest.mark.parametrize(
    "change", [{"coords": "y,x"}, {"metric": "manhattan"}, {"max_k": 9}, {"diverse": 4}]
)
def test_a_changed_setting_is_named(change):
    with pytest.raises(FormatError, match=next(iter(change))):
        require_same(of(), of(**change))


def test_cells_may_change_and_are_still_stored():
    for before, after in ((of(), of(cells=9)), (of(cells=9), of(cells=5)), (of(cells=9), of())):
        assert before != after
        require_same(before, after)


def test_the_question_matters_only_under_epsilon():
    assert of() == of(k=900, outliers=3) == of(outliers="1%", effort="quick")
    assert of(epsilon=0.5) == of(epsilon=0.5, time_limit=3, effort="thorough")
    with pytest.raises(FormatError, match="k was 5, and now that is 6"):
        require_same(of(epsilon=0.5), of(epsilon=0.5, k=6))
