import re
from pathlib import Path


def test_the_python_page_runs():
    page = (Path(__file__).parents[2] / "docs" / "python.md").read_text()
    examples = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    assert len(examples) >= 5
    exec("\n".join(examples), {})
