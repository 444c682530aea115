"""One result as a page that needs no other file."""

import base64
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lenstile.estimates import Estimate, fitted, of_sources, on_the_sky
from lenstile.markup import Html, bullets, join, page, table, tag
from lenstile.methods import latex_table, methods_paragraph, references
from lenstile.results import Result

MEANINGS = {
    "good": "The model is a lens that explains these data. Another mass model may do so too.",
    "doubtful": "Do not use this lens until you know why these checks failed.",
    "failed": "These data show no strong lens that the fit could find.",
}
CAPTIONS = {
    "plot": "The model, beside the data. Cyan lines are critical curves, or caustics on a source.",
    "arcs": "Each arc. Look for residuals with no arc in them, and one galaxy in each source.",
    "positions": "The listed images, and where the lens puts them.",
    "predictions": "How well each image is predicted from the others, and any missing mass.",
    "scan": "The gain from a subhalo at each place, and the least that would have been seen.",
    "search": "Every lens that the swarm tried. The red lines mark the final result.",
    "corner": "The 68% and 95% regions of the first parameters.",
    "psf": "The PSF field, and the residual of each star.",
}


def _number(value: float | None) -> str:
    return "–" if value is None else f"{value:.4g}"


def _check_row(check: dict[str, Any]) -> list[object]:
    bound = "at most" if check["limit_is"] == "upper" else "at least"
    figure = "none found" if check["figure"] is None else _number(check["figure"])
    return [check["name"], check["what"], figure, f"{bound} {check['limit']:g}"]


def _verdict(result: Result) -> Html:
    warnings = bullets(f"Warning: {warning}" for warning in result.summary.get("warnings", []))
    if result.verdict is None:
        return join([tag("p", f"This is a run of {result.command}, with no verdict."), warnings])
    checks, header = result.summary["checks"], ["check", "what it measures", "figure", "limit"]
    failed = [[*_check_row(check), check["advice"]] for check in checks if not check["passed"]]
    passed = [_check_row(check) for check in checks if check["passed"]]
    return join(
        [
            tag("h2", f"Verdict: {result.verdict}", class_=result.verdict),
            tag("p", MEANINGS[result.verdict]),
            table(["failed check", *header[1:], "what to try"], failed),
            warnings,
            tag("details", tag("summary", f"{len(passed)} checks pass"), table(header, passed)),
        ]
    )


def _picture(name: str, png: bytes) -> Html:
    caption = CAPTIONS[name.split("_")[0]]
    source = "data:image/png;base64," + base64.b64encode(png).decode()
    return tag("figure", tag("img", src=source, alt=caption), tag("figcaption", caption))


def _parameters(result: Result) -> Html:
    rows = [[e.name, str(e), e.unit, e.prior] for e in (*fitted(result), *of_sources(result))]
    return table(["parameter", "value ± 1σ", "unit", "prior"], rows)


def _sky(result: Result) -> Html:
    header = ["on the sky", "RA", "Dec", "errors east, north", "position angle (° east of north)"]
    if "sky" not in result.summary:
        return tag("p", "There is no WCS, so places and angles are those of the image's grid.")
    return table(header, on_the_sky(result))


def _images(summary: dict[str, Any]) -> Html:
    def cell(image: dict[str, Any], key: str) -> str:
        error = image.get(f"{key}_error")
        return str(Estimate(key, image[key], error)) if error else _number(image.get(key))

    columns = ("x", "y", "flux", "magnification", "delay")
    of_points = [
        [image.get("name", f"{name}.{number}"), *(cell(image, key) for key in columns)]
        for name, point in summary.get("points", {}).items()
        for number, image in enumerate(point["images"], 1)
    ]
    of_systems = [
        [one["name"], _number(one["redshift"]), len(one["images"]), _number(one["rms"])]
        for one in summary.get("positions", {}).get("systems", [])
    ]
    return join(
        [
            table(
                ["point image", "x (″)", "y (″)", "flux", "magnification", "days after the first"],
                of_points,
            ),
            table(["system", "redshift", "images", "rms miss (″)"], of_systems),
        ]
    )


def _figures(summary: dict[str, Any]) -> Html:
    scan = summary.get("scan", {})
    figures = {
        "pixels used": summary["pixels"] or None,
        "reduced χ² of the pixels": summary["reduced_chi2"],
        "source redshift of κ and the critical curves": summary.get("positions", {}).get(
            "reference_redshift"
        ),
        "χ² of the positions": summary.get("positions", {}).get("chi2"),
        "ln Z": summary.get("model_evidence"),
        "best subhalo's gain in ln Z": scan.get("delta_evidence"),
        **{f"its {key}": scan.get(key) for key in ("x", "y", "b", "mass") if scan.get("detected")},
        f"seconds on {summary['ranks']} rank(s)": round(summary["seconds"]["total"] or 0, 1),
    }
    rows = [[name, f"{value:.6g}"] for name, value in figures.items() if value is not None]
    return table(["figure", "value"], rows)


def _assumptions(summary: dict[str, Any]) -> Html:
    config = summary.get("assumed", {}).get("config", {})
    return join(
        [
            bullets(summary.get("notes", [])),
            table(["key that was given", "value"], config.items()),
            tag("p", "Every other key had its default.") if config else "",
        ]
    )


def _for_a_paper(result: Result) -> Html:
    return join(
        [
            tag("h2", "For a paper"),
            tag("p", methods_paragraph(result)),
            tag("pre", latex_table(result)),
            tag("p", "Please cite these, and the makers of your data:"),
            bullets(references(result)),
        ]
    )


def notebook_view(result: Result, picture: bytes) -> Html:
    return tag("div", _verdict(result), _picture("plot", picture), _parameters(result))


def write_report(result: Result, pictures: Mapping[str, bytes], target: Path) -> Path:
    """`pictures` are PNG files by the plots' names."""
    summary, title = result.summary, "/".join(result.directory.resolve().parts[1:][-2:])
    content = [
        tag("h1", title),
        _verdict(result),
        tag("h2", "Pictures"),
        *(_picture(name, png) for name, png in pictures.items()),
        tag("h2", "Results"),
        _parameters(result),
        _sky(result),
        _images(summary),
        _figures(summary),
        tag("h2", "What was read and assumed"),
        _assumptions(summary),
        _for_a_paper(result)
        if result.command in ("invert", "fit", "sample", "scan", "predict")
        else "",
    ]
    target.write_bytes(page(title, *content))
    return target
