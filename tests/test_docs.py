"""The code in the README and the manual runs, and what it claims holds."""

import re
from pathlib import Path

import pytest

from pyomo_revcvx.plugin.options import DECLARED
from pyomo_revcvx.strategy.choice import METHODS

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"```python\n(.*?)```(?:\n\n```text\n(.*?)```)?", re.DOTALL)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text())], ids=lambda p: p.name
)
def test_code_prints_the_text_below_it(page, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for code, shown in BLOCK.findall(page.read_text()):
        exec(code, namespace)
        assert capsys.readouterr().out == shown


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\(([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target


def test_every_option_and_method_is_documented():
    options, methods = ((ROOT / "docs" / name).read_text() for name in ("options.md", "methods.md"))
    for name, (_, _, meaning) in DECLARED.items():
        assert re.search(rf"\| `{name}` \|.*{re.escape(meaning)}", options), name
    assert all(f"`{name}`" in methods for name in METHODS)
