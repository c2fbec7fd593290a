"""A hook of MkDocs: run each tutorial, show what it prints and draws, and offer it as a notebook.

A tutorial is Markdown whose `python` blocks are cells. A cell tagged `check` asserts what the text
claims about the results. It is run but not shown, so that a stale claim fails the build. A tutorial
whose data we cannot ship has `py` blocks, which are left as they are.
"""

import os
import posixpath
import re
import textwrap
from base64 import b64decode
from functools import cache
from pathlib import PurePosixPath

import jupytext
import nbformat
from mkdocs.structure.files import File
from nbclient import NotebookClient
from traitlets.config import Config

_KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}
_KERNEL_CONFIG = Config({"KernelManager": {"transport": "ipc" if os.name == "posix" else "tcp"}})
_LINK_TO_A_PAGE = re.compile(r"\[([^]]+)\]\([^):]+\.md(#[^)]*)?\)")
_TABLE_STYLE = re.compile(r"<style.*?</style>", re.DOTALL)
_TERMINAL_COLOUR = re.compile(r"\x1b\[[0-9;]*m")
_WARNING_PLACE = re.compile(r"^\S+\.py:\d+: (.*)\n  .*$", re.MULTILINE)


@cache  # `mkdocs serve` then runs only the tutorial that changed
def _run(text):
    notebook = jupytext.reads(text, "md")
    notebook.metadata = nbformat.from_dict({"kernelspec": _KERNEL})
    options = {"timeout": 900, "record_timing": False, "coalesce_streams": True}
    NotebookClient(notebook, config=_KERNEL_CONFIG, **options).execute()
    notebook.cells = [c for c in notebook.cells if "check" not in c.metadata.get("tags", [])]
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            if output.get("name") == "stderr":
                output.text = _warnings_in(output.text)
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if output.get("text") != ""]
    return notebook


def _warnings_in(text):
    """Keep warnings, without the builder's paths. Drop progress bars and notes on compiling."""
    return "\n".join(each for each in _WARNING_PLACE.findall(text) if "TqdmWarning" not in each)


def _as_markdown(output, add_image):
    data = output.get("data", {})
    if "image/png" in data:
        return f"![The figure that this code draws]({add_image(b64decode(data['image/png']))})"
    if "text/html" in data:
        return f'<div class="table-output">{_TABLE_STYLE.sub("", data["text/html"])}</div>'
    text = _TERMINAL_COLOUR.sub("", output.get("text") or data["text/plain"]).rstrip()
    # Sentences wrap. The rows of a table, which have runs of spaces, scroll instead.
    lines = [line if "  " in line.strip() else textwrap.fill(line, 95) for line in text.split("\n")]
    return "\n".join(["``` {.text .output}", *lines, "```"])


def _page(notebook, name):
    """Return the page's Markdown, and its images by file name."""
    parts, images = [], {}

    def add_image(content):
        file_name = f"{name}-{len(images) + 1}.png"
        images[file_name] = content
        return file_name

    for cell in notebook.cells:
        if cell.cell_type == "code":
            parts.append(f"```python\n{cell.source}\n```")
            parts += [_as_markdown(output, add_image) for output in cell.outputs]
        else:
            parts.append(cell.source)
    title, rest = "\n\n".join(parts).split("\n", 1)
    return f"{title}\n\n[Download this page as a notebook]({name}.ipynb)\n{rest}", images


def _standing_alone(notebook):
    """Links to other pages would lead nowhere from a downloaded file."""
    notebook = nbformat.from_dict(notebook)
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            cell.source = _LINK_TO_A_PAGE.sub(r"\1", cell.source)
    return nbformat.writes(notebook)


def on_files(files, config):
    for file in files.documentation_pages():
        path = PurePosixPath(file.src_uri)
        if path.parent.name == "tutorials" and "```python" in file.content_string:
            notebook = _run(file.content_string)
            file.content_string, extras = _page(notebook, path.stem)
            extras[f"{path.stem}.ipynb"] = _standing_alone(notebook)
            for name, content in extras.items():
                place = posixpath.join(path.parent, name)
                files.append(File.generated(config, place, content=content))
    return files
