"""Every public function and class documents each parameter, its result, and an example."""

import inspect
import re

import pytest

from tests.support.docstrings import run_example
from tests.support.surface import PUBLIC_MODULES, public_objects

PUBLIC = {name: thing for name, thing in public_objects() if "__" not in name}
#: The client's examples need a service, and run in tests/end_to_end/test_client.py.
WITH_EXAMPLES = [name for name in PUBLIC if name.rpartition(".")[0] in PUBLIC_MODULES[:2]]


@pytest.mark.parametrize("name", PUBLIC)
def test_each_parameter_and_the_result_are_documented(name):
    thing = PUBLIC[name]
    text = inspect.getdoc(thing)
    assert text
    # The manual's reference takes "Example:" for a note, and shows its code as prose.
    assert "\nExample:\n" not in text
    if isinstance(thing, property) or (inspect.isclass(thing) and issubclass(thing, Exception)):
        return
    signature = inspect.signature(thing)
    documented = set(re.findall(r"^    \**(\w+): ", text, re.MULTILINE))
    assert set(signature.parameters) - {"self"} - documented == set()
    if not inspect.isclass(thing) and signature.return_annotation != "None":
        assert "\nReturns:\n" in text


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_example_runs(name):
    run_example(PUBLIC[name])
