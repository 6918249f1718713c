import pytest

from kcenter.errors import InputError
from kcenter.question import DiverseQuestion
from kcenter_service.config import StreamSettings
from kcenter_service.questions import complete_diverse


def stream(**keys):
    return StreamSettings(name="s", topic="s", coords="x,y", **keys)


def test_diversity_inherits_the_default_question_or_else_diverse():
    asked, defaults = DiverseQuestion(objective="min"), {"k": 3, "quotas": {"a": 1}}
    whole = complete_diverse(asked, stream(diverse=8, group="g", time_limit=2, **defaults))
    assert whole == DiverseQuestion(objective="min", time_limit=2, **defaults)
    assert complete_diverse(asked, stream(diverse=8)).k == 8
    assert complete_diverse(asked, stream(diverse=8, k=20)).k == 8


@pytest.mark.parametrize(
    ("keys", "quotas", "words"),
    [
        ({}, None, "set streams.s.diverse"),
        ({"diverse": 8}, {"a": 1}, "needs group"),
    ],
)
def test_diversity_that_a_stream_cannot_answer_is_refused(keys, quotas, words):
    with pytest.raises(InputError, match=words):
        complete_diverse(DiverseQuestion(2, quotas), stream(**keys))
