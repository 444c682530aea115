"""Tells our plots, reports and exports from the user's files of the same names."""

import base64
from pathlib import Path

from lenstile.markup import GENERATOR

MARK = "lenstile-plot"


def marked(suffix: str) -> dict[str, str] | None:
    """The metadata for `savefig` that marks a picture as ours, if its format has any."""
    key = {".png": "Software"} | dict.fromkeys((".pdf", ".svg", ".eps", ".ps"), "Creator")
    return {key[suffix.lower()]: MARK} if suffix.lower() in key else None


def _refuse(file: Path) -> None:
    raise FileExistsError(f"{file} was not written by lenstile; move it, or add --overwrite")


def require_own_export(stem: Path, labels: list[str]) -> None:
    """Raises if STEM.json or a STEM_LABEL.fits exists, unless they are an export of ours."""
    index = Path(f"{stem}.json")
    if index.exists() and b'"code": "lenstile ' in index.read_bytes():
        return
    for file in (index, *(Path(f"{stem}_{label}.fits") for label in labels)):
        if file.exists():
            _refuse(file)


def require_ours(file: Path) -> None:
    """Raises unless it is absent, marked as ours, or a picture of the report beside it."""
    if not file.exists():
        return
    content, report = file.read_bytes(), file.with_name("report.html")
    if file == report:
        is_ours = GENERATOR.encode() in content[:300]
    else:
        is_ours = MARK.encode() in content or (
            report.exists() and b"base64," + base64.b64encode(content) + b'"' in report.read_bytes()
        )
    if not is_ours:
        _refuse(file)
