"""The one parser of questions that flags, URLs and settings share."""

import pytest

from kcenter import DiverseQuestion, InputError, Question
from kcenter.parameters import from_text, parameters_of


@pytest.mark.parametrize("as_flags", [False, True])
@pytest.mark.parametrize(
    ("texts", "names"),
    [
        ({"quota": ["EU=1,AF=2"]}, {"quotas": {"EU": 1, "AF": 2}}),
        ({"quota": ["EU=1, AF=2", "EU=1"]}, {"quotas": {"EU": 1, "AF": 2}}),
        ({"at_least": ["Korea, South=1,a=b=2"]}, {"at_least": {"Korea, South": 1, "a=b": 2}}),
        (
            {"quota": ["Paris, TX=1,*=2", "<=50K=3"]},
            {"quotas": {"Paris, TX": 1, "*": 2, "<=50K": 3}},
        ),
        ({"k": ["5.0"], "outliers": ["1.50%"]}, {"k": 5, "outliers": "1.5%"}),
        ({"outliers": ["7"], "budget": ["1e3"]}, {"outliers": 7, "budget": 1000}),
        ({"fixed": ["-1,2", "3, 4.5"]}, {"fixed": [[-1, 2], [3, 4.5]]}),
        ({"time_limit": [".5"], "effort": ["quick"]}, {"time_limit": 0.5, "effort": "quick"}),
    ],
)
def test_a_flag_and_a_url_read_alike(texts, names, as_flags):
    assert from_text(Question, texts, as_flags=as_flags) == Question(**names)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        *(("k", text) for text in ("", "many", "1.5", "1e3")),
        *(("quota", text) for text in ("", "EU", "EU=", "EU=-1", "EU=1,", "EU=1,EU=2")),
        ("outliers", "half"),
        ("budget", "much"),
        ("at_least", "EU"),
        ("fixed", "here"),
    ],
)
def test_an_error_names_the_parameter_as_it_was_written(name, text):
    with pytest.raises(InputError, match=f"^{name} "):
        from_text(Question, {name: [text]})
    with pytest.raises(InputError, match=f"^--{name.replace('_', '-')} "):
        from_text(Question, {name: [text]}, as_flags=True)


def test_only_a_flag_drops_the_spaces_around_a_group():
    texts = {"quota": [" EU =1"]}
    assert from_text(Question, texts).quotas == {" EU ": 1}
    assert from_text(Question, texts, as_flags=True).quotas == {"EU": 1}


@pytest.mark.parametrize("definition", [Question, DiverseQuestion])
def test_each_parameter_has_one_sentence_of_help(definition):
    for each in parameters_of(definition):
        assert each.description.endswith(".")
        assert ". " not in each.description
