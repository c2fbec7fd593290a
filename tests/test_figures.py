"""The command that writes the manual's tables."""

import importlib.util
import sys

import pytest

from benchmarks import figures, runner

PAGE = """Before.

<!-- figures: toy --rows 2 | Second | b; a -->
| stale |
<!-- measured on other code -->

After.
"""
PRINTED = """A remark.

### First

| x |
| --- |
| 0 |

### Second, with 2 rows

| a | b | c |
| --- | --- | --- |
| 1 ± 2 | \\1 | 3 |
"""


@pytest.fixture
def command(tmp_path, monkeypatch):
    """It returns the page, and the benchmarks that have run so far."""
    page, runs = tmp_path / "README.md", []
    page.write_text(PAGE, "utf-8")
    monkeypatch.setattr(figures, "ROOT", tmp_path)
    monkeypatch.setattr(figures, "CACHE", tmp_path / "cache")
    monkeypatch.setattr("subprocess.check_output", lambda own, **_: runs.append(own[2:]) or PRINTED)

    def run(*options, source="first"):
        monkeypatch.setattr(figures, "source_digest", lambda: source)
        monkeypatch.setattr(sys, "argv", ["figures", *options])
        figures.main()
        return page.read_text("utf-8"), runs

    return run


def test_a_table_is_written_once_for_each_source(command):
    text, runs = command()
    table = "\n| b | a |\n| --- | --- |\n| \\1 | 1 ± 2 |\n\n<!-- measured on first"
    assert text == PAGE.replace("| stale |\n<!-- measured on other code", table)
    assert command() == (text, [["benchmarks.toy", "--rows", "2"]])
    assert "measured on second" in command(source="second")[0]
    assert len(runs) == 2


def test_the_check_names_what_is_out_of_date(command):
    with pytest.raises(SystemExit, match="toy --rows 2"):
        command("--check")
    command()
    with pytest.raises(SystemExit, match="0"):
        command("--check")


def test_only_code_counts_towards_the_source(tmp_path):
    def code(text):
        (tmp_path / "module.py").write_text(text)
        return runner._code_of(tmp_path / "module.py")

    assert code('def f():\n    "Old."\n    return 1  # why') == code("def f():\n    return 1")
    assert code("def f():\n    return 1") != code("def f():\n    return 2")


def test_every_table_of_the_manual_has_a_benchmark():
    blocks = figures.blocks()
    assert len(blocks) == sum(
        page.read_text("utf-8").count("<!-- figures") for page in figures.pages()
    )
    for module in {block.command.split()[0] for block in blocks}:
        assert importlib.util.find_spec(f"benchmarks.{module}")
