"""Lenses that are given on the sky land where the image's WCS says."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.cosmology import FlatLambdaCDM
from astropy.io import fits
from astropy.wcs import WCS
from scipy import ndimage
from support import SHARED, TINY, assert_refused, attempt, needs_shared, read, run, save

REFERENCE = SkyCoord(359.99 * u.deg, -72 * u.deg)
SHAPE, SCALE = (50, 60), 0.25
# In Lenstool's frame, which this far from its reference is 0.15 arcsec from a tangent plane.
X, Y, Q, ANGLE = -95.0, 100.0, 0.5, 25.0
GALAXY = SkyCoord(REFERENCE.ra - X * u.arcsec / np.cos(REFERENCE.dec), REFERENCE.dec + Y * u.arcsec)
CORE, CUT, V_DISP = 0.8, 30, 300
LENS = {"source.redshift": 2, "cosmology.h0": 70}
FRAMES = [{}, {"frame.centre_sky": "0.02 -71.99"}]


def header_at(centre, shape, scale, roll, parity):
    cos, sin = np.cos(np.radians(roll)), np.sin(np.radians(roll))
    wcs = WCS(naxis=2)
    wcs.wcs.ctype = "RA---TAN", "DEC--TAN"
    wcs.wcs.crval = centre.ra.deg, centre.dec.deg
    wcs.wcs.crpix = shape[1] / 2 + 4, shape[0] / 2 - 3
    wcs.wcs.cd = scale / 3600 * np.array([[-parity * cos, sin], [parity * sin, cos]])
    return wcs.to_header()


def offsets(header, shape):
    """Of each pixel from the galaxy, in arcseconds west + i north."""
    pixels = WCS(header).pixel_to_world(*np.indices(shape)[::-1])
    east, north = GALAXY.spherical_offsets_to(pixels)
    return -east.arcsec + 1j * north.arcsec


def convergence(header):
    cosmology = FlatLambdaCDM(70, 0.3)
    ratio = cosmology.angular_diameter_distance_z1z2(0.4, 2) / cosmology.angular_diameter_distance(
        2
    )
    b = 6 * np.pi * (V_DISP / 299792.458) ** 2 * 206264.806 * float(ratio)
    along = offsets(header, SHAPE) * np.exp(-1j * np.radians(ANGLE))
    radius = (1 + Q) / 2 * np.hypot(along.real, along.imag / Q)
    return b / 2 * CUT / (CUT - CORE) * (1 / np.hypot(CORE, radius) - 1 / np.hypot(CUT, radius))


def lens_in(form, folder):
    """The one galaxy, in each of the forms that put it on the sky."""
    reference = f"3 {REFERENCE.ra.deg} {REFERENCE.dec.deg}"
    shape = f"1 {Q} {ANGLE} 19 0\n"
    (folder / "sky.cat").write_text(f"1 {GALAXY.ra.deg} {GALAXY.dec.deg} {shape}")
    (folder / "offsets.cat").write_text(f"#REFERENCE {reference}\n1 {X} {Y} {shape}")
    if form.endswith(".cat"):
        keys = {"model": "members", "file": folder / form, "redshift": 0.4, "mag0": 19}
        keys |= {"core": CORE, "cut": CUT, "v_disp": V_DISP}
        return {f"lens.c.{key}": value for key, value in keys.items()}
    body = {
        "potential": f"potential 1\nprofile 81\nx_centre {X}\ny_centre {Y}\nangle_pos {ANGLE}\n"
        f"ellipticity {(1 - Q * Q) / (1 + Q * Q)}\ncore_radius {CORE}\ncut_radius {CUT}\n"
        f"v_disp {V_DISP}\n",
        "potfile": f"potfile\nfilein 3 sky.cat\nmag0 19\ncore {CORE}\ncut 0 {CUT}\n"
        f"sigma 0 {V_DISP}\n",
    }[form]
    (folder / "a.par").write_text(f"runmode\nreference {reference}\nend\n{body}z_lens 0.4\nend\n")
    return {"lens.c.model": "lenstool", "lens.c.file": folder / "a.par"}


def blank_image(folder, header):
    return {"image.file": save(folder / "image.fits", np.zeros(SHAPE), header)}


@pytest.mark.parametrize("frame", FRAMES, ids=["grid", "frame"])
@pytest.mark.parametrize(("roll", "parity"), [(130, 1), (-40, -1)])
@pytest.mark.parametrize("form", ["potential", "potfile", "sky.cat", "offsets.cat"])
def test_a_galaxy_lands_on_its_pixels(tmp_path, form, roll, parity, frame):
    header = header_at(GALAXY, SHAPE, SCALE, roll, parity)
    settings = LENS | frame | blank_image(tmp_path, header) | lens_in(form, tmp_path)
    assert run("trace", tmp_path / "out", settings)["warnings"] == []
    np.testing.assert_allclose(read(tmp_path / "out", "kappa"), convergence(header), rtol=1e-4)


def test_a_cut_out_and_a_catalogue_in_pixels(tmp_path):
    header = header_at(GALAXY, SHAPE, SCALE, 30, -1)
    wcs = WCS(header)
    centre = np.array(wcs.world_to_pixel(GALAXY))
    tip = wcs.world_to_pixel(GALAXY.directional_offset_by((ANGLE - 90) * u.deg, 1 * u.arcsec))
    angle = np.degrees(np.arctan2(*(tip - centre)[::-1]))
    settings = LENS | FRAMES[1] | blank_image(tmp_path, header) | lens_in("sky.cat", tmp_path)
    settings |= {"image.cutout": "21x31", "image.centre": "36 21"}
    for columns, place in [
        ("X_IMAGE Y_IMAGE", centre + 1),
        ("ALPHA_J2000 DELTA_J2000", (GALAXY.ra.deg, GALAXY.dec.deg)),
    ]:
        (tmp_path / "sky.cat").write_text(
            f"{columns} A_IMAGE B_IMAGE THETA_IMAGE MAG_AUTO\n"
            f"{place[0]} {place[1]} 1 {Q} {angle} 19\n"
        )
        run("trace", tmp_path / "out", settings)
        np.testing.assert_allclose(
            read(tmp_path / "out", "kappa"), convergence(header)[5:36, 25:46], rtol=1e-4
        )


def pull(header, shape):
    """A lens that bilinear interpolation keeps exactly, along the axes of the header's pixels."""
    at = offsets(header, shape)
    alpha = 0.3 * at + (0.1 + 0.2j) * at.conj() + 1
    steps = at[0, 1] - at[0, 0], at[1, 0] - at[0, 0]
    return np.array([(alpha * step.conj()).real / abs(step) for step in steps])


def maps_round(folder, centre, shape):
    header = header_at(centre, shape, 0.7, 75, -1)
    return {"lens.m.model": "map"} | {
        f"lens.m.alpha_{axis}": save(folder / f"{axis}.fits", values, header)
        for axis, values in zip("xy", pull(header, shape), strict=True)
    }


@pytest.mark.parametrize("frame", FRAMES, ids=["grid", "frame"])
def test_a_deflection_map_is_placed_by_its_wcs(tmp_path, frame):
    header = header_at(GALAXY, SHAPE, SCALE, 200, 1)
    beside = GALAXY.directional_offset_by(1 * u.rad, 9 * u.arcsec)
    settings = frame | blank_image(tmp_path, header) | maps_round(tmp_path, beside, (80, 90))
    assert run("trace", tmp_path / "out", settings)["warnings"] == []
    found = [read(tmp_path / "out", name) for name in ("alpha_x", "alpha_y")]
    np.testing.assert_allclose(found, pull(header, SHAPE), atol=1e-5)
    middle = np.array(run("trace", tmp_path / "out", settings)["placement"])[:, 2]
    by_hand = {"lens.m.x": middle[0], "lens.m.y": middle[1]}
    (warning,) = run("trace", tmp_path / "out", settings | by_hand)["warnings"]
    assert "by hand" in warning
    small = settings | maps_round(tmp_path, beside, (9, 9)) | {"output.directory": tmp_path / "no"}
    for placing in ({}, by_hand):
        assert_refused(attempt("trace", small | placing), "lens.m.alpha_x", "does not reach")


def test_a_deflection_map_need_cover_only_the_pixels_that_are_used(tiny, tmp_path):
    flat = save(tmp_path / "flat.fits", np.zeros((10, 10)))
    lens = {"lens.m.model": "map", "lens.m.alpha_x": flat, "lens.m.alpha_y": flat}
    settings = tiny | lens | {"lens.m.pixel_scale": 0.1}
    assert_refused(attempt("check", settings), "lens.m.alpha_x", "does not reach")
    assert attempt("check", settings | {"image.mask_radius": 0.49}).returncode == 0


def test_a_simulation_in_a_frame_carries_its_wcs(tmp_path):
    run("simulate", tmp_path, TINY | {"frame.centre_sky": "10:00:00 -30:00:00"})
    corner = WCS(fits.getheader(tmp_path / "image.fits")).pixel_to_world(39, 0)
    east, north = SkyCoord(150 * u.deg, -30 * u.deg).spherical_offsets_to(corner)
    np.testing.assert_allclose([east.arcsec, north.arcsec], [-1.95, -1.95], atol=1e-6)


def test_what_cannot_be_placed_is_refused(tmp_path):
    image = blank_image(tmp_path, header_at(GALAXY, SHAPE, SCALE, 0, 1))
    bare = {"image.file": save(tmp_path / "bare.fits", np.zeros(SHAPE)), "image.pixel_scale": 1}
    elsewhere = header_at(SkyCoord(20 * u.deg, 5 * u.deg), SHAPE, SCALE, 0, 1)
    other = {"image.file": save(tmp_path / "other.fits", np.zeros(SHAPE), elsewhere)}
    members = lens_in("sky.cat", tmp_path)
    (tmp_path / "degrees.csv").write_text("x,y,mag\n0.075,-71.972,19\n0.071,-71.971,20\n")
    sphere = {"lens.a.model": "sis", "lens.a.theta_e": 1}
    for settings, *phrases in [
        (bare | FRAMES[1], "frame.centre_sky", "no WCS"),
        (image | {"frame.centre_sky": "12 -3"}, "frame.centre_sky", "degrees from the image"),
        (other | lens_in("potential", tmp_path), "lens.c.file", "another field"),
        (other | members, "sky.cat:1", "degrees from"),
        (bare | members, "sky.cat:1", "need an image with a WCS"),
        (
            image | members | {"lens.c.file": tmp_path / "degrees.csv"},
            "degrees.csv:2",
            "ra and dec",
        ),
        (image | members | FRAMES[1] | {"lens.c.reference": "0 -72"}, "lens.c.reference", "both"),
        (other | sphere | {"lens.a.x": 20.001, "lens.a.y": 5}, "lens.a.x", "RA and Dec"),
        (other | maps_round(tmp_path, GALAXY, (9, 9)), "lens.m.alpha_x", "degrees from"),
    ]:
        assert_refused(attempt("trace", LENS | settings), *phrases)


@needs_shared
def test_abell_2744s_galaxies_lie_on_hubbles(tmp_path):
    folder = SHARED / "data/abell_2744"
    lens = {"lens.c.model": "lenstool", "lens.c.file": folder / "best.par", "source.redshift": 2}
    summary = run("trace", tmp_path, lens | {"image.file": folder / "image.fits.gz"})

    def peaks(image):
        smooth = ndimage.gaussian_filter(image.astype(float), 1)
        return np.argwhere(smooth == ndimage.maximum_filter(smooth, 7))

    inner = [peak for peak in peaks(read(tmp_path, "kappa")) if peak.min() > 8 and peak.max() < 391]
    light = peaks(fits.getdata(folder / "image.fits.gz"))
    misses = [summary["pixel_scale"] * np.hypot(*(light - peak).T).min() for peak in inner]
    assert len(misses) > 5
    assert max(misses) < 0.15
