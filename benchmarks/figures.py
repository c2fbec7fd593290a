"""Measure every table of figures in the manual, and write it into its page.

A page asks for a table between two comments, of which the first names the benchmark's command, the
start of the table's title and, if not all are wanted, its columns:

    <!-- figures: accuracy --suite shapes | The default | design; new; coverage -->
    <!-- measured on DIGEST -->

A command that has run on this source is not run again, and one that was interrupted goes on.
"""

import argparse
import hashlib
import re
import shlex
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from benchmarks.runner import CACHE, markdown, source_digest

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^<!-- figures: (.+?) -->$(.*?)^<!-- measured on (.+?) -->$", re.S | re.M)
HEADLINES = "headlines"  # which repeats figures from the other pages, and so comes last


class Block(NamedTuple):
    command: str
    title: str
    columns: list[str]
    text: str
    source: str

    @classmethod
    def of(cls, match):
        command, title, *columns = match[1].split(" | ")
        return cls(command, title, columns[0].split("; ") if columns else [], *match.group(2, 3))


def pages():
    return [*sorted((ROOT / "docs").rglob("*.md")), ROOT / "README.md"]


def blocks():
    return [Block.of(each) for page in pages() for each in BLOCK.finditer(page.read_text("utf-8"))]


def read_table(text):
    header, _, *rows = (
        line[2:-2].split(" | ") for line in text.splitlines() if line.startswith("|")
    )
    return pd.DataFrame(rows, columns=header)


def measure(command, data, again):
    """What the benchmark prints."""
    key = hashlib.sha256(f"{command} {source_digest()}".encode()).hexdigest()[:20]
    path = CACHE / "figures" / f"{key}.md"
    if again or command == HEADLINES or not path.exists():
        module, *options = shlex.split(command)
        options = [f"--data={data.resolve()}" if each == "--data" else each for each in options]
        program = [sys.executable, "-m", f"benchmarks.{module}", *options]
        printed = subprocess.check_output(program, cwd=ROOT, text=True)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(printed, "utf-8")
    return path.read_text("utf-8")


def write(command, printed):
    """Put the command's tables into every page that asks for them."""
    sections = printed.split("\n### ")[1:]

    def rewritten(match):
        block = Block.of(match)
        if block.command != command:
            return match[0]
        found = [each for each in sections if each.startswith(block.title)]
        if len(found) != 1:
            raise SystemExit(f"`{command}` printed {len(found)} tables called {block.title!r}.")
        table = read_table(found[0])
        text = markdown(table[block.columns or table.columns])
        return f"<!-- figures: {match[1]} -->\n\n{text}\n\n<!-- measured on {source_digest()} -->"

    for page in pages():
        text = page.read_text("utf-8")
        if (new := BLOCK.sub(rewritten, text)) != text:
            page.write_text(new, "utf-8")


def main():
    options = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    options.add_argument("--data", type=Path, help="folder of public data: docs/benchmarks.md")
    options.add_argument("--only", nargs="+", default=[""], help="the commands that start so")
    options.add_argument("--again", action="store_true", help="time them anew; fits stay cached")
    options.add_argument("--check", action="store_true", help="list what is out of date, and stop")
    args = options.parse_args()
    chosen = [each for each in blocks() if each.command.startswith(tuple(args.only))]
    commands = list(dict.fromkeys(each.command for each in chosen))
    if args.check:
        stale = dict.fromkeys(each.command for each in chosen if each.source != source_digest())
        sys.exit("Measured on other code:\n" + "\n".join(stale) if stale else 0)
    if not commands:
        options.error(f"no table's command starts with any of {args.only}")
    if not args.data and any("--data" in each for each in commands):
        options.error("these tables need the public data: pass --data FOLDER")
    for number, command in enumerate(commands, 1):
        print(f"{number} of {len(commands)}: {command}", flush=True)
        write(command, measure(command, args.data, args.again))


if __name__ == "__main__":
    main()
