"""The manual's Python examples run, and print what it says. There, ... stands for any text."""

import doctest

import pytest

from tests.support.manual import DOCS, PAGES, README, ROOT, examples, write_example_files

FEWEST_EXAMPLES = {
    README: 1,
    DOCS / "python.md": 5,
    DOCS / "diversity.md": 2,
    DOCS / "mapreduce.md": 1,
    DOCS / "tutorials/embeddings.md": 5,
}
WITH_PYTHON = [page for page in PAGES if page in FEWEST_EXAMPLES or examples("python", page)]


@pytest.mark.parametrize("page", WITH_PYTHON, ids=lambda page: str(page.relative_to(ROOT)))
def test_the_examples_of_a_page_run(page, tmp_path, monkeypatch, capsys):
    write_example_files(tmp_path)
    monkeypatch.chdir(tmp_path)
    shown = examples("python", page)
    assert len(shown) >= FEWEST_EXAMPLES.get(page, 1)
    names = {}
    for code, output in shown:
        exec(code, names)
        printed = capsys.readouterr().out
        assert doctest.OutputChecker().check_output(output or "", printed, doctest.ELLIPSIS), (
            printed
        )
