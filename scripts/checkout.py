"""What every script in a checkout needs: its paths, and a Python that has its packages."""

import importlib.util
import os
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "python"))


def require(*modules: str) -> None:
    """Restart the script under the system's Python if this one lacks any of the modules."""
    missing = [name for name in modules if importlib.util.find_spec(name) is None]
    if not missing:
        return
    system = "/usr/bin/python3"
    if sys.executable != system and Path(system).exists() and "LENSTILE_RESTARTED" not in os.environ:
        os.execve(system, [system, *sys.orig_argv[1:]], {**os.environ, "LENSTILE_RESTARTED": "1"})
    sys.exit(f"Python packages are missing: {', '.join(missing)}. Run {ROOT}/scripts/install.sh.")
