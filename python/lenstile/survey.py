"""Many results as one page, worst verdict first, and one table."""

import csv
import os
import urllib.parse
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import MaskedColumn, Table

from lenstile.estimates import Estimate, fitted, of_points, of_sources
from lenstile.markup import GENERATOR, page, table, tag
from lenstile.results import Result

ORDER = ["unreadable", "failed", "doubtful", "good", ""]


@dataclass(frozen=True)
class Entry:
    """What the page and the table keep of a result, so that its arrays can be let go."""

    directory: Path
    verdict: str
    # The checks that failed, or why the result could not be read.
    remarks: str
    figures: dict[str, float | None] = field(default_factory=dict)
    estimates: list[Estimate] = field(default_factory=list)

    @staticmethod
    def of(result: Result) -> "Entry":
        summary = result.summary
        failed = [check["name"] for check in summary.get("checks", []) if not check["passed"]]
        figures = {
            "warnings": len(summary.get("warnings", [])),
            "ra": summary.get("sky", {}).get("frame", {}).get("ra"),
            "dec": summary.get("sky", {}).get("frame", {}).get("dec"),
            "reduced_chi2": summary["reduced_chi2"],
            "positions.rms": summary.get("positions", {}).get("rms"),
            "model_evidence": summary.get("model_evidence"),
        }
        estimates = [*fitted(result), *of_sources(result), *of_points(result)]
        return Entry(result.directory, result.verdict or "", " ".join(failed), figures, estimates)

    def path_from(self, file: Path) -> str:
        """It starts with ./ so that no reader takes it for a formula, a number or a comment."""
        return "./" + os.path.relpath(self.directory.resolve(), file.resolve().parent)


def _sorted(entries: list[Entry]) -> list[Entry]:
    return sorted(entries, key=lambda entry: (ORDER.index(entry.verdict), entry.directory))


def refuse_to_replace(file: Path) -> None:
    """Raises unless the file is absent, or is an index or a table of ours."""
    marks = (GENERATOR, "directory,verdict,", "# - {name: directory,")
    if file.exists() and not any(mark.encode() in file.read_bytes()[:300] for mark in marks):
        raise ValueError(f"{file} is not ours to replace; name another with --index or --table")


def write_index(entries: list[Entry], target: Path) -> Path:
    def row(entry: Entry) -> list[object]:
        path = entry.path_from(target)
        link = tag("a", path[2:], href=urllib.parse.quote(os.fsencode(f"{path}/report.html")))
        radii = [e for e in entry.estimates if e.name.endswith(".theta_e")]
        chi2, rms = (entry.figures.get(key) for key in ("reduced_chi2", "positions.rms"))
        return [
            path[2:] if entry.verdict == "unreadable" else link,
            tag("b", entry.verdict, class_=entry.verdict),
            entry.remarks,
            max(radii, key=lambda radius: radius.value, default=""),
            "" if chi2 is None else f"{chi2:.3f}",
            "" if rms is None else f"{rms:.2g}",
            entry.figures.get("warnings", ""),
        ]

    verdicts = [entry.verdict for entry in entries]
    counts = [
        f"{verdicts.count(name)} {name or 'with no verdict'}" for name in ORDER if name in verdicts
    ]
    header = [
        "result",
        "verdict",
        "failed checks",
        "θ_E (″)",
        "reduced χ²",
        "rms miss (″)",
        "warnings",
    ]
    title = f"{len(entries)} results"
    rows = map(row, _sorted(entries))
    target.write_bytes(
        page(title, tag("h1", title), tag("p", ", ".join(counts)), table(header, rows))
    )
    return target


def write_table(entries: list[Entry], target: Path) -> Path:
    """ECSV, with units, if that is the name's ending, and otherwise CSV."""
    rows: list[dict[str, Any]] = []
    units = {"ra": "deg", "dec": "deg", "positions.rms": "arcsec"}
    for entry in _sorted(entries):
        path = entry.path_from(target).encode(errors="replace").decode().replace("\n", "\\n")
        failed = "" if entry.verdict == "unreadable" else entry.remarks
        rows.append({"directory": path, "verdict": entry.verdict, "failed_checks": failed})
        rows[-1] |= entry.figures
        for estimate in entry.estimates:
            rows[-1] |= {estimate.name: estimate.value, f"{estimate.name}_error": estimate.error}
            unit = estimate.unit.replace("/s/Mpc", "/(s Mpc)")
            units |= {estimate.name: unit, f"{estimate.name}_error": unit}
    names = list(dict.fromkeys(name for row in rows for name in row))
    if target.suffix.lower() == ".ecsv":
        columns = {name: [row.get(name) for row in rows] for name in names}
        for name in names[3:]:
            numbers = np.ma.masked_invalid(np.array(columns[name], dtype=float))
            columns[name] = MaskedColumn(numbers, unit=units.get(name) or None)
        Table(columns).write(target, format="ascii.ecsv", overwrite=True)
    else:
        with target.open("w", encoding="utf-8", newline="") as file:
            writer = csv.DictWriter(file, names)
            writer.writeheader()
            writer.writerows(rows)
    return target
