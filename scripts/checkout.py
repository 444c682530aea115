"""What every script in a checkout needs: its paths, its packages, and a way to run lenstile."""

import importlib.util
import json
import os
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
PROGRAM = Path(os.environ.get("LENSTILE", ROOT / "build/lenstile"))
sys.path.insert(0, str(ROOT / "python"))

Settings = Mapping[str, object]
Summary = dict[str, Any]


def require(*modules: str) -> None:
    """Restart the script under the system's Python if this one lacks any of the modules."""
    missing = [name for name in modules if importlib.util.find_spec(name) is None]
    if not missing:
        return
    system = "/usr/bin/python3"
    if (
        sys.executable != system
        and Path(system).exists()
        and "LENSTILE_RESTARTED" not in os.environ
    ):
        os.execve(system, [system, *sys.orig_argv[1:]], {**os.environ, "LENSTILE_RESTARTED": "1"})
    sys.exit(f"Python packages are missing: {', '.join(missing)}. Run {ROOT}/scripts/install.sh.")


def command_line(
    command: str, config: Path | None, settings: Settings, ranks: int = 1
) -> list[str]:
    """The launcher is $LENSTILE_LAUNCHER, or else an mpirun that keeps to this machine."""
    launcher = os.environ.get("LENSTILE_LAUNCHER", "").split()
    if launcher or ranks > 1:
        launcher = [*(launcher or [str(ROOT / "scripts/mpirun_local.sh")]), "-n", str(ranks)]
    keys = [f"--{key}={value}" for key, value in settings.items()]
    return [*launcher, str(PROGRAM), command, str(config or os.devnull), *keys]


def run(
    command: str,
    config: Path | None,
    output: Path,
    settings: Settings | None = None,
    ranks: int = 1,
) -> Summary:
    """Run lenstile afresh into `output`, and return its summary."""
    words = command_line(command, config, {**(settings or {}), "output.directory": output}, ranks)
    # Once MPI has started in this process, the inherited environment would break mpirun.
    subprocess.run([*words, "--quiet", "--overwrite"], check=True, env=os.environ)
    summary: Summary = json.loads((output / "summary.json").read_text())
    return summary
