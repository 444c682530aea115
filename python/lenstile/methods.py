"""What a paper would say of a result: its methods, its table and its references."""

from collections import Counter
from typing import Any

from lenstile.estimates import fitted, of_points, of_sources, rounded
from lenstile.results import Result

_PROFILES = {
    "sis": "singular isothermal sphere",
    "sie": "isothermal ellipsoid",
    "epl": "elliptical power law",
    "shear": "external shear",
    "nfw": "NFW halo",
    "tnfw": "truncated NFW halo",
    "dpie": "dual pseudo-isothermal ellipsoid",
    "members": "catalogue of galaxies under scaling relations",
    "point_mass": "point mass",
    "convergence": "mass sheet",
    "multipole": "multipole",
    "map": "deflection map",
    "elliptical_potential": "elliptical potential",
}
_LIGHTS = {
    "mge": "a multi-Gaussian expansion",
    "sersic": "a Sérsic profile",
    "members": "Gaussians for each catalogued galaxy",
    "smooth": "a smooth spline for the sky",
}
_SOURCES = {
    "adaptive": "The source was a positive sum of quadratic splines whose spacing adapts to the "
    "magnification and the brightness. The logarithms of their amplitudes had a Gaussian-process "
    "prior, with variances that maximise the evidence.",
    "sersic": "The source was a sum of Sérsic profiles with positive amplitudes.",
    "tied": "Each source was a sum of quadratic splines on nested lattices, under a prior that "
    "follows its own brightness, and was fitted to the pixels round its arcs.",
    "grid": "The source was reconstructed on a regular grid by least squares.",
}
_REFERENCES = {
    "Rogers & Fiege 2011": "Rogers & Fiege (2011), ApJ 743, 68: lens modelling under a varying PSF",
    "Suyu et al. 2006": "Suyu et al. (2006), MNRAS 371, 983: the evidence of a regularised source",
    "Meng & Wong 1996": "Meng & Wong (1996), Statistica Sinica 6, 831: bridge sampling",
    "Golse & Kneib 2002": "Golse & Kneib (2002), A&A 390, 821: the pseudo-elliptical NFW lens",
}
_LATEX = {c: "\\" + c for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}


def _listed(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def _counted(count: int, noun: str) -> str:
    return f"one {noun}" if count == 1 else f"{count} {noun}s"


def _mass(summary: dict[str, Any]) -> list[str]:
    counts = Counter(_PROFILES.get(model, model) for model in summary["models"].values())
    parts = [
        f"{count} {name} components"
        if count > 1
        else ("an " if name[0] in "aeiouN" else "a ") + name
        for name, count in counts.items()
    ]
    sentences = [f"The mass model consisted of {_listed(parts)}."] if parts else []
    if "multipoles" in (missing := summary.get("missing_mass") or {}):
        field = ", and by a Gaussian random field" if missing["field_scales"] else ""
        sentences.append(
            "The main galaxy could depart from its ellipse by multipoles of order 1, 3 and 4, "
            f"with priors of the size that isophotes show{field}."
        )
    if "nfw" in summary["models"].values():
        sentences.append("NFW halos were elliptical in their potential (Golse & Kneib 2002).")
    planes = sorted({z for name, z in summary.get("redshifts", {}).items() if name[:5] == "lens."})
    if planes:
        how = "Rays were traced through planes at" if len(planes) > 1 else "The lens lay at"
        cosmology = summary["cosmology"]
        names = {"omega_m": "Ω_m", "omega_k": "Ω_k", "w0": "w₀", "wa": "w_a"}
        values = [f"{shown} = {cosmology[key]:g}" for key, shown in names.items()]
        if not (summary["errors"] or {}).get("cosmology", {}).get("h0"):
            values.insert(0, f"H₀ = {cosmology['h0']:g} km/s/Mpc")
        sentences.append(f"{how} z = {_listed([f'{z:g}' for z in planes])}, for {_listed(values)}.")
    return sentences


def _pixels(summary: dict[str, Any]) -> list[str]:
    assumed, images = summary.get("assumed", {}), len(summary.get("images", {}))
    where = f"in {images} images" if images else f"of {summary['pixel_scale']:.3g} arcsec"
    rays = _counted(summary["supersample"] ** 2, "ray")
    sentences = [f"We used {summary['pixels']:,} pixels {where}, and traced {rays} in each."]
    if tiles := assumed.get("psf_tiles"):
        blur = (
            "one PSF" if tiles == [1, 1] else f"a PSF that varies over {tiles[0]}×{tiles[1]} tiles"
        )
        stars = f", fitted to {summary['stars']['used']} stars" if "stars" in summary else ""
        first = " of the first image" if images else ""
        sentences.append(f"The model{first} was convolved with {blur}{stars}.")
    if kind := assumed.get("source"):
        sentences.append(_SOURCES[kind])
    if kind == "grid" and summary["lambda"]:
        is_given = assumed["config"].get("solver.lambda", "auto") != "auto"
        how = "was fixed" if is_given else "was chosen by the evidence (Suyu et al. 2006)"
        sentences.append(f"Its regularisation {how}, at λ = {summary['lambda']:.3g}.")
    if any(
        k.endswith(".corrections") and v != "none" for k, v in assumed.get("config", {}).items()
    ):
        sentences.append("The lens had a free local correction at each of their images but one.")
    if lights := sorted({_LIGHTS.get(name, name) for name in assumed.get("lights", {}).values()}):
        sentences.append(f"Foreground light was solved for with the source, as {_listed(lights)}.")
    return sentences


def _points(summary: dict[str, Any]) -> list[str]:
    sentences, config = [], summary.get("assumed", {}).get("config", {})
    for name, point in summary.get("points", {}).items():
        if "psf_error" in point:
            sentences.append(
                f"The {len(point['images'])} images of a point source had fitted fluxes. "
                f"They corrected the core of the PSF by {point['psf_error']:.1%}, and "
                f"{point['noise_share']:.1%} of their light was added to the noise."
            )
        if f"point.{name}.delays" in config:
            sheet = config.get("cosmology.kappa_ext", "0")
            sentences.append(
                f"Its time delays entered the likelihood, with an external convergence of {sheet}; "
                "the errors allow for no other mass sheet."
            )
        elif any(image.get("delay_error") for image in point["images"]):
            sentences.append("The errors of its predicted time delays allow for no mass sheet.")
    return sentences


def _positions(summary: dict[str, Any]) -> list[str]:
    positions = summary["positions"]
    sources = _counted(len(positions["systems"]), "source")
    sentences = [
        f"The positions of {positions['images']} images of {sources} "
        f"were compared with the model in the image plane, which misses them by "
        f"{positions['rms']:.2g} arcsec rms."
    ]
    if "position_error" in (mass := summary.get("missing_mass") or {}):
        members = ""
        if mass["member_scatter"]:
            members = f", and each member's mass scattered by {mass['member_scatter']:.0%}"
        sentences.append(
            f"A Gaussian random field of mass was added{members}. The evidence sized them, and the "
            f"images' own errors, which came to {mass['position_error']:.2g} arcsec. An image that "
            f"is left out is predicted to {positions['left_out']['median']:.2g} arcsec (median)."
        )
    elif positions.get("error_scale", 1) > 1:
        sentences.append(f"Their errors were scaled up {positions['error_scale']:.2f} times.")
    return sentences


def _search(result: Result) -> list[str]:
    summary = result.summary
    count = len(summary.get("covariance", {}).get("parameters", []))
    sentences = [
        f"A particle swarm and Gauss–Newton steps found the best of {_counted(count, 'parameter')}."
    ]
    if "model" in result.arrays:
        sentences.append(
            "The scale and the correlation of the noise were measured in the residuals."
        )
    if "sample" in summary:
        least = min(filter(None, summary["sample"]["effective_sample_size"]), default=0)
        worst = max(filter(None, summary["sample"]["r_hat"]), default=float("nan"))
        sentences.append(
            f"Errors are standard deviations of Markov chains, with at least {least:.0f} effective "
            f"samples and an R-hat of at most {worst:.3f}."
        )
    else:
        sentences.append("Errors are 1σ, from the curvature of the posterior at its peak.")
    sentences.append(
        "They allow for that missing mass, but not for another radial profile."
        if summary.get("missing_mass")
        else "They are statistical, and do not cover the choice of mass model."
    )
    if summary.get("model_evidence") is not None:
        is_bridged = "sample" in summary and not any("to refine" in n for n in summary["notes"])
        how = "bridge sampling (Meng & Wong 1996)" if is_bridged else "Laplace's method"
        sentences.append(f"The evidence, by {how}, is ln Z = {summary['model_evidence']:.1f}.")
    if "scan" in summary:
        outcome = "one" if summary["scan"]["detected"] else "none"
        sentences.append(f"A search for a subhalo that raises ln Z by over 10 found {outcome}.")
    return sentences


def methods_paragraph(result: Result) -> str:
    summary = result.summary
    sentences = [
        f"We modelled the lens with lenstile {summary['version']}, which extends the method of "
        "Rogers & Fiege (2011).",
        *_mass(summary),
    ]
    if "model" in result.arrays:
        sentences += _pixels(summary)
    if "positions" in summary:
        sentences += _positions(summary)
    sentences += _points(summary)
    if "search" in summary:
        sentences += _search(result)
    if failed := [check["name"] for check in summary.get("checks", []) if not check["passed"]]:
        sentences.append(f"[Explain before publishing: the fit failed {_listed(failed)}.]")
    return " ".join(sentences)


def references(result: Result) -> list[str]:
    cited = methods_paragraph(result).replace("Fiege (2011)", "Fiege 2011")
    ours = f"lenstile {result.summary['version']}; its CITATION.cff has the entry"
    return [ours, *(entry for key, entry in _REFERENCES.items() if key in cited)]


def latex_table(result: Result) -> str:
    """It needs no package."""

    def escaped(text: str) -> str:
        return "".join(_LATEX.get(letter, letter) for letter in text)

    rows = [
        " & ".join(
            [
                escaped(estimate.name.removeprefix("lens.")),
                "$" + r" \pm ".join(rounded(estimate.value, estimate.error)) + "$",
                estimate.unit,
                escaped(estimate.prior),
            ]
        )
        + r" \\"
        for estimate in (*fitted(result), *of_sources(result), *of_points(result))
    ]
    head = [r"\begin{tabular}{llll}", r"\hline", r"Parameter & Value & Unit & Prior \\", r"\hline"]
    return "\n".join([*head, *rows, r"\hline", r"\end{tabular}"])
