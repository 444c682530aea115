#!/usr/bin/env python3
"""Set what `check` expects beside what finished fits took. Its time has one figure."""

import argparse
import json
import os
import re
import subprocess
from pathlib import Path

from harness import command_line, print_table


def row_of(directory: Path) -> list[object]:
    summary = json.loads((directory / "summary.json").read_text())
    # The summary sorts the keys, and the order of the lenses matters.
    sections = re.findall(r"^\[(.+)\]", (directory / "best.ini").read_text(), re.MULTILINE)
    given = summary["assumed"]["config"]
    keys = {key: given[key] for section in sections for key in given if key.startswith(section)}
    words = command_line("check", None, keys | given, summary["ranks"])
    said = subprocess.check_output(words, text=True, stderr=subprocess.DEVNULL, env=os.environ)
    seconds, megabytes = (
        float(re.findall(rf"([\d.e+]+) {unit}", said)[0]) for unit in ("s to fit", "MB")
    )
    took, held = summary["seconds"]["total"], max(summary["by_rank"]["peak_memory_bytes"]) / 1e6
    return [directory.name, summary["ranks"], took, seconds / took, held, megabytes / held]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("directories", type=Path, nargs="+", help="the outputs of fits")
    header = ["fit", "ranks", "s", "expected over that", "MB", "expected over that"]
    print_table(header, map(row_of, parser.parse_args().directories))


if __name__ == "__main__":
    main()
