"""Running the example in a docstring."""

import doctest
import inspect

import kcenter


def run_example(thing, **names):
    """Fail unless the docstring has an example, which prints what it says."""
    text, globs = inspect.getdoc(thing), {"kcenter": kcenter, thing.__name__: thing, **names}
    example = doctest.DocTestParser().get_doctest(text, globs, thing.__name__, None, None)
    report = []
    result = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example, out=report.append)
    assert result.attempted, f"{thing.__name__} has no example."
    assert not result.failed, "".join(report)
