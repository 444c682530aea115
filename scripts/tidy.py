#!/usr/bin/env python3
"""Run clang-tidy on all C++, a folder at a time.

Nearly all of its time goes on the standard headers, so a folder's files are checked as one unit.
Their private names must therefore differ.
"""

import json
import os
import re
import shlex
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from checkout import ROOT

BUILD = ROOT / "build"


def check(name: str, files: list[str], flags: list[str]) -> bool:
    unit = BUILD / f"tidy_{name}.cpp"
    unit.write_text("".join(f'#include "{file}"  // NOLINT\n' for file in files))
    command = [
        "clang-tidy",
        "--quiet",
        f"--config-file={ROOT}/.clang-tidy",
        str(unit),
        "--",
        *flags,
    ]
    done = subprocess.run(command, capture_output=True, text=True, cwd=BUILD)
    print(done.stdout, done.stderr if done.returncode else "", sep="", end="", flush=True)
    return done.returncode == 0


def main() -> None:
    commands: dict[Path, str] = {}
    for entry in json.loads((BUILD / "compile_commands.json").read_text()):
        compiled = Path(entry["file"])
        # In a unity build, a file is compiled by the one that includes it.
        included = re.findall(r'#include "(/.*\.cpp)"', compiled.read_text())
        commands |= {Path(file).resolve(): entry["command"] for file in (compiled, *included)}
    listed = subprocess.check_output(["git", "ls-files", "*.cpp"], text=True, cwd=ROOT)
    units: dict[str, list[str]] = {}
    for name in listed.splitlines():
        file = ROOT / name
        # Highway includes its files again for each instruction set, so they must stand alone.
        alone = "HWY_TARGET_INCLUDE" in file.read_text() or file.name == "main.cpp"
        units.setdefault((name if alone else os.path.dirname(name)).replace("/", "_"), []).append(
            str(file)
        )

    def flags_of(file: str) -> list[str]:
        words = shlex.split(commands[Path(file)])[1:]
        return [word for word in words[: words.index("-o")] if word != "-Werror"]

    with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        largest_first = sorted(units, key=lambda name: -len(units[name]))
        results = list(
            pool.map(lambda name: check(name, units[name], flags_of(units[name][0])), largest_first)
        )
    sys.exit(0 if all(results) else 1)


if __name__ == "__main__":
    main()
