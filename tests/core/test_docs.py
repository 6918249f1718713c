import re
from pathlib import Path

import pytest


@pytest.mark.parametrize(("name", "fewest"), [("python", 5), ("diversity", 2)])
def test_the_examples_of_a_page_run(name, fewest):
    page = (Path(__file__).parents[2] / "docs" / f"{name}.md").read_text()
    examples = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    assert len(examples) >= fewest
    exec("\n".join(examples), {})
