#include "lenstile/io/keys.hpp"

#include "lenstile/core/error.hpp"
#include "lenstile/lens/mass_model.hpp"
#include "lenstile/model/light.hpp"

namespace lenstile {
namespace {

constexpr double tiny = 1e-300;

std::string describe(const std::vector<ParameterSpec>& parameters) {
  Words parts;
  for (const ParameterSpec& spec : parameters) {
    parts.push_back(spec.name + (std::isfinite(spec.fallback) ? text(" = ", spec.fallback) : "") +
                    (spec.unit.empty() ? "" : " (" + spec.unit + ")"));
  }
  return joined(parts, ", ");
}

std::string describe_models(bool markdown) {
  std::string out;
  const auto add = [&](std::string_view section, const auto& models) {
    out += markdown ? text("\n## Models of `[", section,
                           "]`\n\n| model | parameters, with defaults and units |\n|---|---|\n")
                    : text("\nModels of [", section, "]:\n");
    for (const auto& model : models) {
      out += markdown ? text("| `", model.name, "` | ", describe(model.parameters), " |\n")
                      : text("  ", model.name, ": ", describe(model.parameters), '\n');
    }
  };
  add("lens.NAME", mass_models());
  add("light.NAME", light_models());
  add("source", source_models());
  return out;
}

}  // namespace

const std::vector<Key>& config_keys() {
  static const std::vector<Key> keys{
      {"image.file", "file", "",
       "The data: NAME.fits, NAME.fits[SCI], NAME.fits[SCI,2] or NAME.fits[1]."},
      {"image.band", "name", "",
       "Picks from files that hold several bands: a name, or for a cube a plane's number from 1. "
       "Named images of one band share a source; if it is not given, the band is the header's "
       "filter. init also takes a list, or all."},
      {"image.offset_x", "arcsec", "0",
       "Added to the place in the frame that the WCS gives each pixel. With several images, give "
       "all but one a prior."},
      {"image.offset_y", "arcsec", "0", "The same for y."},
      {"image.pixel_values", "auto|brightness|flux", "auto",
       "Whether a larger pixel holds the same value or a larger one. auto is brightness for a unit "
       "per solid angle and for Hubble's flat-fielded exposures, and otherwise flux."},
      {"image.flux_scale", "factor", "auto",
       "Multiplies an image to bring it to the unit of its band's first. auto is the ratio of "
       "their EXPTIME for a unit of plain counts, and otherwise 1.",
       tiny},
      {"image.size", "size", "",
       "For simulate and trace; without it they take the grid of image.file.", 1,
       limits::image_side},
      {"image.pixel_scale", "arcsec", "auto", "From the file's WCS or PIXSCALE unless given.", 1e-9,
       1e5},
      {"image.cutout", "size", "",
       "Read only this much of the file, round its middle or the centre given.", 1,
       limits::image_side},
      {"image.centre", "pixels", "",
       "X Y of the cut-out's centre in the file, counted from 1 as in DS9."},
      {"image.centre_sky", "deg", "",
       "RA DEC of the cut-out's centre, in degrees or as h:m:s d:m:s."},
      {"image.noise", "file", "", "Sigma: a number or a FITS map. For simulate, 0 adds none."},
      {"image.weight", "file", "", "A map of 1/sigma^2, in place of noise."},
      {"image.variance", "file", "", "A map of sigma^2, in place of noise."},
      {"image.exposure_time", "s", "",
       "Adds data/exposure_time to the variance, for data in electrons a second.", tiny},
      {"image.noise_scale", "factor", "1", "Multiplies sigma; auto makes the reduced chi2 one.",
       tiny},
      {"image.seed", "integer", "1", "For the noise of simulate.", 0, 9e15},
      {"image.mask", "file", "",
       "A FITS map, non-zero where a pixel is used, or DS9 regions to use."},
      {"image.exclude", "file", "", "The reverse: a map or regions of pixels to leave out."},
      {"image.flags", "file", "",
       "A plane of flags, such as DQ or MASK. Pixels with any of flag_bits are left out."},
      {"image.flag_bits", "names", "auto",
       "Bits by number from 0, or by name; all; or default. A minus takes one away. The default "
       "suits Hubble, JWST or Rubin if the header shows which, and is otherwise all."},
      {"image.zero_is_blank", "flag", "auto",
       "Whether a pixel of exactly 0 is left out. auto leaves out blocks of them in noisy data."},
      {"image.neighbours", "arcsec", "auto",
       "X Y RADIUS, from the image's centre, of each object to mask; or none. Beside an adaptive "
       "or Sersic source their wings are fitted, and auto finds them."},
      {"image.mask_radius", "arcsec", "", "Use only pixels within this distance of the centre.",
       tiny},
      {"image.mask_centre", "x y", "0 0",
       "The centre for mask_radius and mask_inner_radius, in arcseconds from the image's own. A "
       "named image without it takes the frame's centre, if that lies on it."},
      {"image.mask_inner_radius", "arcsec", "",
       "Leave out pixels within this distance of the centre.", 0},
      {"image.supersample", "rays", "auto",
       "Along a pixel's side. It is 3 for sources that name a system. For others it is 1 if "
       "source.pixel_scale is given; else 3 up to 30,000 image pixels, 2 up to 200,000, then 1.",
       1, 16},

      {"frame.centre_sky", "deg", "",
       "RA DEC. The model's x and y are then arcseconds west and north of this point, and the "
       "image is placed by its WCS. Without it they run along the image's axes, from its centre."},

      {"psf.file", "file", "",
       "An image, a cube of tiles, an STDPSF library, an STPSF grid or a PSFEx model."},
      {"psf.model", "gaussian|none|stars", "",
       "In place of a file: a built-in PSF, or a field that is fitted to the stars of image.file."},
      {"psf.stars", "file", "",
       "For stars: a table or DS9 regions of those to use. Without it they are found."},
      {"psf.order", "degree", "auto",
       "For stars: of the polynomial in position. auto is the one that best predicts stars that "
       "are left out.",
       0, 4},
      {"psf.size", "size", "auto",
       "Of a Gaussian (33), of the PSFs from stars, or to cut a file's PSFs down to.", 1,
       limits::psf_side},
      {"psf.fwhm", "pixels", "",
       "Of a Gaussian; two values run from the lower left corner to the upper right."},
      {"psf.grid", "size", "auto",
       "Tiles; a file's PSFs are resampled if its grid differs. For a library or stars, auto takes "
       "as many as keep each place within 0.01 (L1) of its tile's PSF, up to 32.",
       1, limits::tiles},
      {"psf.file_grid", "size", "auto",
       "The layout of a three-axis cube, if it is neither psf.grid nor square.", 1, limits::tiles},
      {"psf.interpolation", "nearest|bilinear", "nearest", "Between the tiles' centres."},
      {"psf.boundary", "reflexive|zero|periodic", "reflexive", "What lies beyond the image."},
      {"psf.engine", "auto|fft|direct|lowrank|slab", "auto", "How the blur is applied."},
      {"psf.tolerance", "L1 norm", "auto",
       "The error allowed in a PSF: 0 for simulate, direct, precision = double or a "
       "signal-to-noise over 10,000; else, and for lowrank, 1e-5.",
       0, 0.5},
      {"psf.centre", "samples", "auto",
       "X Y of the file's PSF centre, counted from 0; or centroid, or peak."},
      {"psf.oversample", "samples", "auto",
       "Of the file to a detector pixel: from its header or format, else 1. For stars it follows "
       "their width.",
       0.01, 1000},
      {"psf.includes_pixel", "flag", "auto",
       "Whether samples already include the pixel: yes for libraries, no for an oversampled "
       "image."},
      {"psf.detector_scale", "arcsec", "auto", "The detector's pixel, if drizzling changed it.",
       1e-9, 1e5},
      {"psf.origin", "pixels", "1 1",
       "X Y on the detector, counted from 1, of the first pixel of image.file."},
      {"psf.angle", "deg", "",
       "From the image's +x anticlockwise to the detector's, if the file's PSFs are to be turned."},
      {"psf.exposures", "file", "",
       "For a mosaic: a list of the FITS files that made it, one a line and each with an optional "
       "weight. The file's PSF is turned, scaled and averaged by their WCS."},
      {"psf.pixfrac", "share", "auto",
       "With exposures: the drizzle drop's width, from the mosaic's header. If there is none, the "
       "PSF is not broadened.",
       0, 4},
      {"psf.refine", "flag", "true",
       "Whether the images of a point source correct the PSF. Turn it off to test a PSF as it is."},
      {"psf.chip", "integer", "", "For an STDPSF library of several chips: N of [SCI,N].", 1, 4},

      {"source.kind", "auto|grid|adaptive|sersic", "auto",
       "How the source is described: on a regular grid, by positive splines that adapt to it, or "
       "as Sersic profiles. auto is adaptive for a fit of one source to at most 100,000 pixels, "
       "unless a key of the grid or its prior is given, and for several images."},
      {"source.clumps", "count", "auto",
       "How many Sersic profiles find the lens and, with kind = sersic, are the source.", 1, 8},
      {"source.size", "size", "auto",
       "Whichever of size, pixel_scale, x and y is left out is chosen from the arcs.", 1,
       limits::image_side},
      {"source.pixel_scale", "arcsec", "auto",
       "For simulate: that of source.file, else the image's.", 1e-9, 1e5},
      {"source.x", "arcsec", "auto", "The grid's centre; 0 for simulate."},
      {"source.y", "arcsec", "auto", "The grid's centre; 0 for simulate."},
      {"source.redshift", "", "", "Needed by physical masses, and to tell several sources apart.",
       tiny, 2000},
      {"source.system", "name", "",
       "The system of [positions] that this source is. It gives the source its redshift and finds "
       "its region."},
      {"source.corrections", "none|shift|affine", "none",
       "With a system: what may change in the lens at each of its images but one. Use it where no "
       "smooth lens fits the arcs to the pixel."},
      {"source.region", "file", "",
       "A FITS map or DS9 regions: the part of the image that shows this source."},
      {"source.file", "file", "", "What simulate lenses."},
      {"source.model", "spiral|disks|sersic", "", "What simulate lenses, in place of a file."},
      {"source.truth", "file", "",
       "The true source on the same grid; its error then enters the history."},

      {"lens.model", "name", "", "One of the models below, or lenstool."},
      {"lens.redshift", "", "",
       "Needed by a velocity dispersion, and by sources at several redshifts.", tiny, 2000},
      {"lens.position", "auto|true|seen", "auto",
       "For a lens behind another: whether x and y are its true place in its own plane, or where "
       "it "
       "is seen through those before it. auto is seen for catalogues and Lenstool files, and "
       "otherwise true."},
      {"lens.file", "file", "", "For lenstool, the .par file; for members, the catalogue."},
      {"lens.columns", "names", "",
       "For members: ROLE:NAME for each column with an unusual name, as in mag:F814W pa:PHI."},
      {"lens.constraints", "flag", "false",
       "For lenstool: also fit the file's images, with their error and their free redshifts."},
      {"lens.reference", "deg", "",
       "For members: RA DEC of the grid's centre, if the image has no WCS."},
      {"lens.alpha_x", "file", "", "For map: the deflection along x."},
      {"lens.alpha_y", "file", "", "For map: the deflection along y."},
      {"lens.pixel_scale", "arcsec", "auto", "For map: from its WCS unless given.", 1e-9, 1e5},
      {"lens.units", "arcsec|pixels", "arcsec", "For map: of its values."},
      {"light.model", "name", "", "One of the models below."},
      {"light.file", "file", "", "For members: the catalogue, or a Lenstool .par file."},
      {"light.columns", "names", "", "For members: as in a lens."},
      {"light.reference", "deg", "",
       "For members: RA DEC of the grid's centre, if the image has no WCS."},
      {"point.positions", "arcsec", "auto",
       "X Y, X Y, ... of the images of a lensed quasar or supernova, in the frame. They need only "
       "be "
       "within 0.15 arcsec, and set the images' order. auto finds them in the data."},
      {"point.system", "name", "",
       "In place of positions: the system of [positions] whose images are this point's."},
      {"point.redshift", "", "", "A number or a prior. Give it if it is not the first source's."},
      {"point.sigma", "arcsec", "auto",
       "How far an image may lie from where the smooth lens puts it, because of substructure and "
       "the "
       "detector's distortion. auto is positions.sigma if that is given, and otherwise 0.002. With "
       "no [image], give the error of the positions.",
       1e-4},
      {"point.delays", "days", "",
       "By how long each further image follows the first, in the order of positions. Write ? for "
       "one that is not measured."},
      {"point.delay_sigma", "days", "",
       "The error of the delays: one number for all, or one for each that is measured.", tiny},
      {"point.delay_covariance", "days^2", "",
       "In place of delay_sigma: the covariance of the measured delays, row after row. Delays "
       "after "
       "one image are usually correlated."},
      {"point.flux_sigma", "share", "",
       "The scatter of each image's flux about its magnification. Giving it makes the flux ratios "
       "a "
       "constraint. Leave it out where microlensing matters, as in the optical.",
       tiny},
      {"point.flux_ratios", "", "",
       "With flux_sigma: the flux of each further image over the first's, as from the radio. "
       "Without it they are measured in the first image.",
       tiny},
      {"point.x", "arcsec", "",
       "For simulate and trace: where the point lies in its source plane."},
      {"point.y", "arcsec", "", "The same for y."},
      {"point.flux", "", "1", "For simulate: the sum of its pixels if there were no lens."},
      {"cosmology.h0", "km/s/Mpc", "70",
       "The Hubble constant. Give it a prior to fit it to measured delays. If it is not given, a "
       "Lenstool file's is used.",
       1, 1000},
      {"cosmology.time_delay_distance", "Mpc", "",
       "A number or a prior that scales the delays in place of h0. It is that of the first lens "
       "and "
       "the first point source.",
       1},
      {"cosmology.kappa_ext", "", "0",
       "The convergence of mass along the line of sight, as a number or a prior. Images cannot "
       "show "
       "it, and it multiplies the delays by 1 - kappa_ext."},
      {"cosmology.omega_m", "", "0.3",
       "The density of matter. If none of the densities is given, a Lenstool file's are used.",
       0.01, 1},
      {"cosmology.omega_k", "", "0", "The density of curvature, which is positive for open space.",
       -0.5, 1},
      {"cosmology.w0", "", "-1", "Dark energy has w = w0 + wa z / (1 + z).", -3, 0},
      {"cosmology.wa", "", "0", "See w0.", -3, 1},
      {"cosmology.planes", "flag", "auto",
       "Whether lenses at different redshifts bend rays in turn. Otherwise all lie in the first "
       "one's plane, with a warning. auto is yes if a Lenstool file has constraints = yes."},
      {"positions.file", "file", "",
       "The multiple images: Lenstool's list, or a table. A key NAME of your own lists one more "
       "system, as X Y, X Y, ..., and NAME.redshift gives any system a redshift or a prior."},
      {"positions.columns", "names", "",
       "ROLE:NAME for each column with an unusual name, as in id:ARC redshift:Z_BEST."},
      {"positions.sigma", "arcsec", "",
       "The error of an image's x and y, unless its table gives one. With errors the positions are "
       "fitted, and need no [image]; without, they only reject lenses.",
       tiny},
      {"positions.tolerance", "arcsec", "0.3",
       "Without errors: a lens is rejected if it sends an image farther than this from the mean of "
       "its system, in the source plane.",
       tiny},
      {"positions.reference_redshift", "", "auto",
       "Of the source to which theta_e, a shear and the maps of trace refer. Unless given, it is "
       "the first source's, or else the first that is known of a system, or else 2.",
       tiny, 2000},

      {"solver.method", "cgls|lsqr|sd|landweber|richardson_lucy|hybrid|direct", "cgls",
       "How the source is found."},
      {"solver.iterations", "integer", "1000", "The most; exactly this many with stop = fixed.", 1,
       1e7},
      {"solver.stop", "fixed|gcv|lcurve|discrepancy|converged|auto", "auto",
       "converged with a regularisation or hybrid, else gcv."},
      {"solver.tolerance", "", "1e-7", "For stop = converged.", 0, 1},
      {"solver.regularisation", "none|identity|gradient|curvature|auto", "auto",
       "gradient for direct or a given lambda, else none."},
      {"solver.lambda", "", "auto", "The regularisation's strength; auto maximises the evidence.",
       0},
      {"solver.non_negative", "flag", "auto",
       "Keep a source on a grid at or above zero; for cgls and lsqr. auto is no for invert, and "
       "yes for a fit that leaves the solver to us."},
      {"solver.precision", "auto|double|single", "auto",
       "Of the operator: double for simulate, direct, a signal-to-noise over 10,000, or stop = "
       "fixed on under 100,000 pixels; else single."},
      {"solver.probes", "integer", "1",
       "For the degrees of freedom. Each costs a second solve; 0 leaves them out.", 0, 64},

      {"solver.evidence_probes", "integer", "8", "For the evidence of an iterative solver.", 1,
       4096},
      {"solver.seed", "integer", "1", "For all probes.", 0, 9e15},
      {"solver.uncertainty", "flag", "false", "Write source_sigma.fits."},
      {"solver.uncertainty_samples", "integer", "64",
       "Noise realisations behind that map; direct needs none.", 2, 1e5},
      {"solver.background", "sigma", "auto", "What richardson_lucy adds to data and model.", 0},
      {"solver.memory", "GB", "4", "What direct may take on a rank.", 0},

      {"search.method", "pso|ga", "pso", "A particle swarm or a genetic algorithm."},
      {"search.particles", "integer", "48", "The population.", 2, 1e5},
      {"search.generations", "integer", "400", "The most, over all restarts.", 1, 1e7},
      {"search.agreements", "integer", "2",
       "Restarts that must find the best basin before the search ends.", 1, 1e4},
      {"search.seed", "integer", "1", "For the search and the sampler.", 0, 9e15},
      {"search.objective", "chi2|gcv|penalised|evidence", "evidence",
       "What the last stage minimises, and sample explores."},
      {"search.iterations", "integer", "20", "Of CGLS, for the objectives chi2 and gcv.", 1, 1e4},
      {"search.probes", "integer", "auto",
       "Random vectors with which the search estimates the evidence; more make it steadier and "
       "slower. It is 6 if the source's prior has an envelope, and otherwise 2.",
       1, 4096},
      {"search.envelope", "number", "auto",
       "How steeply the source's prior falls off from its centre; 0 for not at all. The evidence "
       "chooses it, unless solver.lambda is given, which makes it 0.",
       0, 16},
      {"search.coarse_to_fine", "flag", "true", "Search a binned image first."},
      {"search.polish", "flag", "true", "Finish with Gauss-Newton steps."},
      {"search.follow_valley", "flag", "auto",
       "Walk along the main degeneracy, and widen the errors to match. It is done unless you turn "
       "it off, which saves time."},
      {"search.group_size", "ranks", "auto", "That share one evaluation; it must divide the ranks.",
       1, 1e7},
      {"search.polish_group_size", "ranks", "auto",
       "The same after the swarm, where there are few tasks at a time.", 1, 1e7},
      {"search.time_limit", "s", "", "Checkpoint and exit with 75 after this long.", 0},
      {"search.checkpoint_interval", "s", "2", "The least time between checkpoints.", 0},
      {"sample.samples", "integer", "400",
       "The chains run until each parameter has so many effective samples, and an R-hat under "
       "1.02.",
       1, 1e7},
      {"sample.chains", "integer", "auto",
       "They run side by side: 8, or one for each group of ranks.", 2, 1e5},
      {"sample.burn", "integer", "auto",
       "Steps that are dropped, which are more for many parameters.", 0, 1e7},
      {"sample.steps", "integer", "auto",
       "Steps kept from each chain. A number takes the place of samples.", 8, 1e7},
      {"sample.map_samples", "integer", "100",
       "So many of the samples give the errors of the convergence and magnification maps.", 8, 1e4},
      {"output.directory", "file", "out", "Made if it is missing."},
  };
  return keys;
}

bool may_be_named(const std::string& kind) {
  return kind == "lens" || kind == "light" || kind == "source" || kind == "image" ||
         kind == "psf" || kind == "point";
}

bool needs_name(const std::string& kind) {
  return kind == "lens" || kind == "light" || kind == "point";
}

const Key* find_key(const std::string& name) {
  const Words parts = split(name, ".");
  const bool named = parts.size() == 3 && may_be_named(parts[0]);
  const auto found =
      std::ranges::find(config_keys(), named ? parts[0] + "." + parts[2] : name, &Key::name);
  return found == config_keys().end() ? nullptr : &*found;
}

std::string describe_keys(bool markdown) {
  std::string out;
  std::string section;
  for (const Key& key : config_keys()) {
    const Words parts = split(key.name, ".");
    const std::string title = parts[0] + (needs_name(parts[0]) ? ".NAME" : "");
    if (title != section) {
      out += markdown
                 ? text("\n## `[", title,
                        "]`\n\n| key | unit or values | default | meaning |\n|---|---|---|---|\n")
                 : "\n";
    }
    section = title;
    const std::string kind = replaced(std::string(key.kind), "|", ", ");
    if (markdown) {
      out += text("| `", parts[1], "` | ", kind, " | ", key.fallback, " | ", key.help, " |\n");
    } else {
      out += text("  --", title, '.', parts[1], kind.empty() ? "" : " (" + kind + ")",
                  key.fallback.empty() ? "" : " = ", key.fallback, "\n      ", key.help, '\n');
    }
  }
  return out + describe_models(markdown);
}

}  // namespace lenstile
