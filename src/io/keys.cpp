#include "lenstile/io/keys.hpp"

#include "lenstile/core/error.hpp"

namespace lenstile {
namespace {

constexpr double tiny = 1e-300;

}  // namespace

const std::vector<Key>& config_keys() {
  static const std::vector<Key> keys{
      {"image.file", "file", "",
       "The FITS image to model: NAME.fits, or with an extension NAME.fits[SCI], NAME.fits[SCI,2] "
       "or NAME.fits[1]."},
      {"image.band", "name", "",
       "The band to take from a file that holds several: its name, or for a cube a plane's number "
       "from 1. Named images of one band share a source. If it is not given, the band is the "
       "header's filter. init also takes a list, or all."},
      {"image.offset_x", "arcsec", "0",
       "A pointing error, which is added to the place that the WCS gives each pixel. With several "
       "images, give all but one a prior such as normal(0, 0.05)."},
      {"image.offset_y", "arcsec", "0", "The pointing error along y; see offset_x."},
      {"image.rotation", "degrees", "0",
       "An error in the WCS's orientation, by which each pixel is turned anticlockwise about the "
       "frame's centre before the offset is added. It may have a prior, such as normal(0, 0.2)."},
      {"image.pixel_values", "auto|brightness|flux", "auto",
       "Whether a pixel that covers more sky holds the same value (brightness) or a larger one "
       "(flux). auto is brightness for a unit per solid angle and for Hubble's flat-fielded "
       "exposures, and otherwise flux. Set it if a distorted exposure's header has no unit."},
      {"image.flux_scale", "factor", "auto",
       "The factor that brings this image to the unit of its band's first. auto is the ratio of "
       "their EXPTIME for a unit of plain counts, and otherwise 1. Set it if the check "
       "exposures_agree fails. Round a galaxy it may have a prior, such as normal(1, 0.1)."},
      {"image.size", "size", "",
       "The pixels that simulate and trace draw, as N or NXxNY. Without it they take the grid of "
       "image.file.",
       1, limits::image_side},
      {"image.pixel_scale", "arcsec", "auto",
       "The side of a pixel. It is read from the file's WCS or PIXSCALE; give it if the header has "
       "neither.",
       1e-9, 1e5},
      {"image.cutout", "size", "",
       "The size in pixels of the part of the file to read, round its middle or the centre given. "
       "Use it to take a lens from a mosaic.",
       1, limits::image_side},
      {"image.centre", "pixels", "",
       "X Y of the cut-out's centre in the file, counted from 1 as in DS9."},
      {"image.centre_sky", "deg", "",
       "RA DEC of the cut-out's centre, in degrees or as h:m:s d:m:s. Give it in place of centre."},
      {"image.noise", "file", "",
       "The standard deviation (sigma) of each pixel, as one number or a FITS map. For simulate it "
       "is the noise to add, and 0 adds none."},
      {"image.weight", "file", "",
       "A map of 1/sigma^2, such as drizzle's IVM weights. Give it in place of noise."},
      {"image.variance", "file", "", "A map of sigma^2. Give it in place of noise."},
      {"image.exposure_time", "s", "",
       "Adds the photon noise data/exposure_time to the variance. Give it if the data are in "
       "electrons a second and your noise is that of the background alone.",
       tiny},
      {"image.noise_scale", "factor", "1",
       "A factor on sigma; auto is the one that makes the reduced chi2 one. A fit's errors allow "
       "for the noise's scale without it, so it matters mainly to invert.",
       tiny},
      {"image.seed", "integer", "1",
       "Chooses the noise that simulate draws. Change it for another realisation.", 0, 9e15},
      {"image.mask", "file", "",
       "The pixels to use: a FITS map that is non-zero on them, or DS9 regions. Give it if a "
       "circle does not suit the arcs."},
      {"image.exclude", "file", "",
       "The pixels to leave out, as a map or regions. Use it for stars, and for galaxies that "
       "touch the arcs."},
      {"image.flags", "file", "",
       "A plane of quality flags, such as DQ or MASK. Pixels with any of flag_bits are left out."},
      {"image.flag_bits", "names", "auto",
       "The flags that rule a pixel out: bits by number from 0 or by name, all, or default. A "
       "minus takes one away, as in default -CR. The default suits Hubble, JWST, Rubin, "
       "Euclid or Legacy if the header shows which, and is otherwise all."},
      {"image.zero_is_blank", "flag", "auto",
       "Whether a pixel of exactly 0 is left out. auto leaves out blocks of them in noisy data, as "
       "at a mosaic's edge. Say no if such zeros are real counts."},
      {"image.neighbours", "arcsec", "auto",
       "Objects beside a galaxy lens, as X Y RADIUS of each from the image's centre; or none. They "
       "are masked, and beside an adaptive or Sersic source their wings are fitted. auto finds "
       "them; list them yourself if it masks a lensed image, or to compare evidences."},
      {"image.mask_radius", "arcsec", "",
       "Only pixels within this distance of the centre are used. It should hold every arc, with "
       "some blank sky; a larger mask takes longer.",
       tiny},
      {"image.widest_mask", "arcsec", "",
       "The fit of a galaxy widens mask_radius as far as its arcs need, up to this. Leave it out "
       "to "
       "hold the mask.",
       tiny},
      {"image.mask_centre", "x y", "0 0",
       "The centre for mask_radius and mask_inner_radius, in arcseconds from the image's own. Move "
       "it to a lens that is off centre. A named image without it takes the frame's centre, if "
       "that lies on it."},
      {"image.mask_inner_radius", "arcsec", "",
       "Pixels within this distance of the centre are left out. Use it for a saturated or active "
       "nucleus.",
       0},
      {"image.supersample", "rays", "auto",
       "The rays along each side of a pixel. Raise it for a very compact source, and lower it for "
       "speed. auto is 3 for sources that name a system. For others it is 1 if source.pixel_scale "
       "is given; otherwise 3 for up to 30,000 pixels, 2 for up to 200,000, and 1 beyond.",
       1, 16},

      {"frame.centre_sky", "deg", "",
       "RA DEC of the model's origin. Its x and y are then arcseconds west and north of this "
       "point, and each image is placed by its WCS. Without it they run along the image's axes, "
       "from its centre. Give it for a cluster, or a distorted image."},

      {"psf.file", "file", "",
       "The PSF: an image, a cube with one for each tile, an STDPSF library, an STPSF grid or a "
       "PSFEx model."},
      {"psf.model", "gaussian|none|stars", "",
       "A PSF in place of a file: a Gaussian, no blur, or a field that is fitted to the stars of "
       "image.file."},
      {"psf.stars", "file", "",
       "For model = stars: a table or DS9 regions of the stars to use. Give it if psf.png shows "
       "that galaxies were taken for stars."},
      {"psf.order", "degree", "auto",
       "For model = stars: the degree of the polynomial by which the PSF varies with position. "
       "auto is the one that best predicts stars that are left out. Give 0 for one PSF.",
       0, 4},
      {"psf.size", "size", "auto",
       "The side in pixels of a Gaussian (33) or of the PSFs from stars. It also cuts a file's "
       "PSFs down, which saves time but loses their wings.",
       1, limits::psf_side},
      {"psf.fwhm", "pixels", "",
       "The full width at half maximum of a Gaussian PSF. With two values it runs from the first "
       "at the lower left corner to the second at the upper right."},
      {"psf.grid", "size", "auto",
       "The number of tiles, each with its own PSF, as N or NXxNY. A file's PSFs are resampled if "
       "its grid differs. For a library or stars, auto takes as many as keep each place within "
       "0.01 (L1) of its tile's PSF, up to 32. Give 1 to see what one PSF would do.",
       1, limits::tiles},
      {"psf.file_grid", "size", "auto",
       "The tiles of a cube with three axes. Give it if they are neither psf.grid nor a square.", 1,
       limits::tiles},
      {"psf.covers", "file|cutout", "",
       "What a cube's tiles lie over, if the image is cut out. Rubin's cells and our own psf.fits "
       "need none."},
      {"psf.interpolation", "nearest|bilinear", "nearest",
       "How the PSF changes between the tiles' centres. Use bilinear if the tiles are few and "
       "their edges show in the residual."},
      {"psf.boundary", "reflexive|zero|periodic", "reflexive",
       "What the blur takes to lie beyond the image: its mirror image, nothing, or its far side. "
       "It matters only for light at the edge."},
      {"psf.engine", "auto|fft|direct|lowrank|slab", "auto",
       "The algorithm that applies the blur. auto picks the fastest by a cost model, so name one "
       "only to time it."},
      {"psf.tolerance", "L1 norm", "auto",
       "The error allowed in a PSF, which lets faint wings be dropped for speed. auto is 1e-5, but "
       "0 for simulate, method = direct, precision = double or a signal-to-noise over 10,000, "
       "unless engine = lowrank.",
       0, 0.5},
      {"psf.centre", "samples", "auto",
       "X Y of the centre of the file's PSF, counted from 0; or centroid, or peak. Give it if the "
       "star "
       "is not in the middle of its array."},
      {"psf.oversample", "samples", "auto",
       "The file's samples along a detector pixel. auto takes it from the header or the format, "
       "and is otherwise 1, so give it for a finely sampled PSF with a bare header. For stars it "
       "follows their width.",
       0.01, 1000},
      {"psf.includes_pixel", "flag", "auto",
       "Whether each sample already includes the width of a pixel, as a star's image does. auto is "
       "yes for libraries and no for an oversampled image; say yes for an effective PSF made from "
       "stars."},
      {"psf.detector_scale", "arcsec", "auto",
       "The side of the detector's pixel. Give it for a library's PSF if drizzling changed the "
       "scale.",
       1e-9, 1e5},
      {"psf.origin", "pixels", "1 1",
       "X Y on the detector, counted from 1, of the first pixel of image.file. Give it for a "
       "library's PSF if the file is a cut-out."},
      {"psf.angle", "deg", "",
       "The angle from the image's +x anticlockwise to the detector's. Give it to turn a library's "
       "PSFs into a mosaic of one orientation."},
      {"psf.exposures", "file", "",
       "For a mosaic of several orientations: a list of the FITS files that made it, one a line "
       "and each with an optional weight. The file's PSF is turned, scaled and averaged by their "
       "WCS."},
      {"psf.pixfrac", "share", "auto",
       "With exposures: the width of drizzle's drop, which broadens the PSF. Give it if the "
       "mosaic's header does not, since the PSF is otherwise not broadened.",
       0, 4},
      {"psf.refine", "flag", "true",
       "Whether the images of a point source correct the PSF. Turn it off to test a PSF as it is."},
      {"psf.noise", "file", "",
       "The 1-sigma error of each sample of psf.file, in the same unit. Round a galaxy, each point "
       "image adds it to the noise, times its flux."},
      {"psf.chip", "integer", "",
       "The chip to take from an STDPSF library that has several: N of [SCI,N].", 1, 4},

      {"source.kind", "auto|grid|adaptive|sersic", "auto",
       "How the source is described: on a regular grid, by positive splines that adapt to it, or "
       "as Sersic profiles. auto is adaptive for several images, and for a fit of one source "
       "unless a key of the grid or its prior is given. Use sersic for a faint "
       "source or a quick look. A source that names a system is always adaptive."},
      {"source.clumps", "count", "auto",
       "How many Sersic profiles find the lens and, with kind = sersic, are the source. auto adds "
       "them while the fit improves; give a number to match another code's model.",
       1, 8},
      {"source.size", "size", "auto",
       "The pixels of the source's grid, as N or NXxNY. Whichever of size, pixel_scale, x and y is "
       "left out is chosen from the arcs, so give them only to fix the grid.",
       1, limits::image_side},
      {"source.pixel_scale", "arcsec", "auto",
       "The side of a source pixel. For simulate, auto is that of source.file, or else the "
       "image's.",
       1e-9, 1e5},
      {"source.x", "arcsec", "auto",
       "The x of the grid's centre in the source plane. For simulate, auto is 0."},
      {"source.y", "arcsec", "auto", "The y of the grid's centre."},
      {"source.redshift", "", "",
       "The source's redshift. Give it for physical masses, delays or several planes, and to tell "
       "several sources apart.",
       tiny, 2000},
      {"source.system", "name", "",
       "The system of [positions] whose images show this source. It gives the source its redshift "
       "and finds its pixels. Use it for a cluster's arcs."},
      {"source.corrections", "none|shift|affine", "none",
       "With a system: what may change in the lens at each of its images but one. Use shift or "
       "affine if the arcs disagree, and there are too few systems for missing mass."},
      {"source.region", "file", "",
       "A FITS map or DS9 regions of the part of the image that shows this source. Give it to each "
       "of several sources on grids."},
      {"source.file", "file", "", "A FITS image of the source that simulate lenses."},
      {"source.model", "spiral|disks|sersic", "",
       "A built-in source that simulate lenses, in place of a file."},
      {"source.truth", "file", "",
       "The true source, on the same grid. Give it to record the source's error at each "
       "iteration."},

      {"lens.model", "name", "",
       "The mass profile: one of the models below, or lenstool to read a .par file."},
      {"lens.redshift", "", "",
       "The lens's redshift. Give it for a velocity dispersion, delays, several planes, or sources "
       "at several redshifts.",
       tiny, 2000},
      {"lens.position", "auto|true|seen", "auto",
       "For a lens behind another: whether x and y are its true place in its own plane, or where "
       "it is seen through those before it. auto is seen for catalogues and Lenstool files, and "
       "otherwise true. Use seen to put mass on a lensed galaxy."},
      {"lens.file", "file", "",
       "For model = lenstool, the .par file; for model = members, the catalogue of galaxies."},
      {"lens.columns", "names", "",
       "For model = members: ROLE:NAME for each column that is not recognised by its name, as in "
       "mag:F814W pa:PHI."},
      {"lens.constraints", "flag", "false",
       "For model = lenstool: whether to fit the file's images too, with their error and their "
       "free redshifts. Say yes to rerun a Lenstool job."},
      {"lens.reference", "deg", "",
       "For model = members: RA DEC of the image's centre. Give it if the catalogue is on the sky "
       "and the image has no WCS."},
      {"lens.alpha_x", "file", "", "For model = map: a FITS map of the deflection along x."},
      {"lens.alpha_y", "file", "", "For model = map: the same along y."},
      {"lens.pixel_scale", "arcsec", "auto",
       "For model = map: the side of its pixels. Give it if it has no WCS.", 1e-9, 1e5},
      {"lens.units", "auto|arcsec|pixels", "auto",
       "For model = map: the unit of its deflections. auto is each file's BUNIT, which may be "
       "pixels "
       "or any angle, and otherwise arcsec."},
      {"light.model", "name", "",
       "The profile of foreground light, from the models below: mge for a lens galaxy, members for "
       "a cluster's galaxies, smooth for the sky."},
      {"light.file", "file", "",
       "For model = members: the catalogue of galaxies, or a Lenstool .par file."},
      {"light.columns", "names", "",
       "For model = members: ROLE:NAME for each column that is not recognised by its name."},
      {"light.reference", "deg", "",
       "For model = members: RA DEC of the image's centre. Give it if the catalogue is on the sky "
       "and the image has no WCS."},
      {"point.positions", "arcsec", "auto",
       "X Y, X Y, ... of the images of a lensed quasar or supernova, in the frame. They need only "
       "be within 0.15 arcsec, and set the images' order. auto finds them in the data."},
      {"point.labels", "names", "",
       "What the results call the images, such as A B C D, in the order of positions."},
      {"point.blends", "names", "",
       "Images that share one light curve, by their labels, such as A1+A2. Give their delay for "
       "one of them, and ? for the rest; it is the mean of theirs, weighted by magnification."},
      {"point.system", "name", "",
       "In place of positions: the system of [positions] whose images are this point's."},
      {"point.redshift", "", "",
       "The point source's redshift, as a number or a prior. Give it if it is not the first "
       "source's."},
      {"point.sigma", "arcsec", "auto",
       "How far an image may lie from where the smooth lens puts it, because of substructure and "
       "the detector's distortion. auto is positions.sigma if that is given, and otherwise 0.002. "
       "With no [image], give the error of the positions.",
       1e-4},
      {"point.delays", "days", "",
       "By how long each further image follows the first, in the order of positions. Write ? for "
       "one that is not measured."},
      {"point.delay_sigma", "days", "",
       "The error of the delays: one number for all, or one for each that is measured.", tiny},
      {"point.delay_covariance", "days^2", "",
       "In place of delay_sigma: the covariance of the measured delays, row after row. Delays "
       "after one image are usually correlated."},
      {"point.flux_sigma", "share", "",
       "The scatter of each image's flux about its magnification. Giving it makes the flux ratios "
       "a constraint. Leave it out where microlensing matters, as in the optical.",
       tiny},
      {"point.flux_ratios", "", "",
       "With flux_sigma: the flux of each further image over the first's, as from the radio. "
       "Without it they are measured in the first image.",
       tiny},
      {"point.x", "arcsec", "",
       "For simulate and trace: where the point lies in its source plane."},
      {"point.y", "arcsec", "", "The y of that place."},
      {"point.flux", "", "1",
       "For simulate: the sum that the point's pixels would have with no lens."},
      {"cosmology.h0", "km/s/Mpc", "70",
       "The Hubble constant. Give it a prior to fit it to measured delays. If it is not given, a "
       "Lenstool file's is used.",
       1, 1000},
      {"cosmology.time_delay_distance", "Mpc", "",
       "A number or a prior that scales the delays in place of h0. It is that of the first lens "
       "and the first point source.",
       1},
      {"cosmology.kappa_ext", "", "0",
       "The convergence of mass along the line of sight, as a number, a prior or a file of "
       "samples. Images cannot "
       "show it, and it multiplies the delays by 1 - kappa_ext."},
      {"cosmology.omega_m", "", "0.3",
       "Today's density of matter. If none of the densities is given, a Lenstool file's are used.",
       0.01, 1},
      {"cosmology.omega_k", "", "0",
       "The density of curvature, which is positive for open space. Dark energy makes up the rest.",
       -0.5, 1},
      {"cosmology.w0", "", "-1",
       "Dark energy's equation of state is w = w0 + wa z / (1 + z). Leave both for a cosmological "
       "constant.",
       -3, 0},
      {"cosmology.wa", "", "0", "The change of w with time; see w0.", -3, 1},
      {"cosmology.planes", "flag", "auto",
       "Whether lenses at different redshifts bend rays in turn. They do unless you say no, which "
       "adds them all in the first one's plane, as Lenstool 6.8 does. Redshifts within 0.02 share "
       "a plane."},
      {"cosmology.strength_redshift", "", "auto",
       "The redshift of the source to which theta_e, a shear and other angular strengths refer. "
       "auto is positions.reference_redshift. A fit writes it in best.ini, so that no other "
       "redshift changes that lens.",
       tiny, 2000},
      {"positions.file", "file", "",
       "The multiple images, as Lenstool's list or a table. You may also list a system by a key of "
       "your own, as NAME = X Y, X Y, ..., and give any system a redshift or a prior as "
       "NAME.redshift."},
      {"positions.columns", "names", "",
       "ROLE:NAME for each column that is not recognised by its name, as in id:ARC "
       "redshift:Z_BEST."},
      {"positions.sigma", "arcsec", "",
       "The error of an image's x and y, unless its table gives one. With errors the positions are "
       "fitted, and need no [image]; without, they only reject lenses. About 0.5 is usual for a "
       "real cluster.",
       tiny},
      {"positions.tolerance", "arcsec", "0.3",
       "Without errors: a lens is rejected if it sends an image farther than this from the mean of "
       "its system, in the source plane. Raise it if your positions are rough.",
       tiny},
      {"positions.reference_redshift", "", "auto",
       "The default of both cosmology.strength_redshift and maps.redshift. auto is the first "
       "source's, or else the first that is known of a system, or else 2. Give it to take theta_e "
       "from a published model.",
       tiny, 2000},

      {"solver.method", "cgls|lsqr|sd|landweber|richardson_lucy|hybrid|direct", "cgls",
       "The algorithm that finds a source on a grid. direct gives exact errors and evidence for a "
       "few thousand source pixels; the others are for comparison with cgls."},
      {"solver.iterations", "integer", "1000",
       "The most iterations of a solve, or with stop = fixed their exact number. Raise it if you "
       "are warned that the solver did not converge.",
       1, 1e7},
      {"solver.stop", "fixed|gcv|lcurve|discrepancy|converged|auto", "auto",
       "The rule that ends the iterations, which with no regularisation also sets the source's "
       "smoothness. auto is converged with a regularisation or method = hybrid, and otherwise gcv. "
       "Use fixed to compare with another code."},
      {"solver.tolerance", "", "1e-7",
       "For stop = converged: how small the relative gradient must become. Raise it for speed.", 0,
       1},
      {"solver.regularisation", "none|identity|gradient|curvature|auto", "auto",
       "What is penalised in a source on a grid: its brightness (identity), its gradient or its "
       "curvature. auto is gradient for method = direct or a given lambda, and otherwise none. "
       "Choose one to get an evidence from invert."},
      {"solver.lambda", "", "auto",
       "The strength of the regularisation. auto maximises the evidence; give a larger number for "
       "a smoother source.",
       0},
      {"solver.non_negative", "flag", "auto",
       "Whether a source on a grid is kept at or above zero, for cgls and lsqr. auto is no for "
       "invert, and yes for a fit that leaves the solver to us. Yes keeps only the positive noise "
       "on empty "
       "pixels, so it needs a grid that is no wider than the source."},
      {"solver.precision", "auto|double|single", "auto",
       "The arithmetic of the lens and the blur; single is about twice as fast. auto is double for "
       "simulate, method = direct, a signal-to-noise over 10,000, or stop = fixed on under 100,000 "
       "pixels, and otherwise single."},
      {"solver.probes", "integer", "1",
       "How many random vectors measure the degrees of freedom, which the reduced chi2 needs. Each "
       "costs a second solve, so give 0 for timings.",
       0, 64},

      {"solver.evidence_probes", "integer", "8",
       "How many random vectors measure the evidence of an iterative solver. Raise it if "
       "log_evidence_error is too large.",
       1, 4096},
      {"solver.seed", "integer", "1",
       "Chooses those random vectors. Change it to see how much they matter.", 0, 9e15},
      {"solver.uncertainty", "flag", "false",
       "Whether to write source_sigma.fits, the error of each source pixel."},
      {"solver.uncertainty_samples", "integer", "64",
       "How many draws of the noise make that map; more make it smoother. method = direct needs "
       "none.",
       2, 1e5},
      {"solver.background", "sigma", "auto",
       "What richardson_lucy adds to the data and the model, to keep noisy pixels above zero. "
       "Lower it for data that are all positive.",
       0},
      {"solver.memory", "GB", "4",
       "The most memory that method = direct may take on a rank. Raise it for a larger source, if "
       "the node has room.",
       0},

      {"search.method", "pso|ga", "pso",
       "The global search: a particle swarm, or for comparison a genetic algorithm."},
      {"search.particles", "integer", "48",
       "The number of lenses in each generation. Raise it if seeds find different lenses, or to "
       "use more ranks.",
       2, 1e5},
      {"search.generations", "integer", "400",
       "The most generations, over all restarts. Raise it with particles; --resume allows that.", 1,
       1e7},
      {"search.agreements", "integer", "2",
       "How many restarts must find the same best lens before the search ends. Raise it for a more "
       "thorough search.",
       1, 1e4},
      {"search.seed", "integer", "1",
       "Chooses the random draws of the search and the sampler. Try a few, to see whether the "
       "result depends on it.",
       0, 9e15},
      {"search.objective", "chi2|gcv|penalised|evidence", "evidence",
       "For a source on a grid: what the last stage minimises and sample explores. The others are "
       "faster than evidence, and less accurate."},
      {"search.iterations", "integer", "20",
       "The iterations of CGLS in each evaluation, for the objectives chi2 and gcv. More give a "
       "sharper, noisier source.",
       1, 1e4},
      {"search.probes", "integer", "auto",
       "How many random vectors the search uses to estimate a grid's evidence; more make it "
       "steadier and slower. auto is 6 if the source's prior has an envelope, and otherwise 2.",
       1, 4096},
      {"search.envelope", "number", "auto",
       "How steeply the prior of a source on a grid falls off from its centre. auto lets the "
       "evidence choose, unless solver.lambda is given. Give 0 for a source that fills its grid.",
       0, 16},
      {"search.coarse_to_fine", "flag", "true",
       "Whether a binned image is searched first. Turn it off only for the published, far slower "
       "search."},
      {"search.polish", "flag", "true",
       "Whether the search finishes with Gauss-Newton steps. Turn it off only to study the swarm "
       "alone."},
      {"search.follow_valley", "flag", "auto",
       "Whether a fit on a grid walks along its main degeneracy, and widens the errors to match. "
       "It does unless you turn it off, which saves time."},
      {"search.group_size", "ranks", "auto",
       "How many ranks share one evaluation in the swarm; it must divide the ranks. Raise it if "
       "one evaluation needs more memory than a rank has.",
       1, 1e7},
      {"search.polish_group_size", "ranks", "auto",
       "The same after the swarm, where there are few tasks at a time and larger groups pay.", 1,
       1e7},
      {"search.time_limit", "s", "",
       "After this long the run writes a checkpoint and exits with 75. Set it a little under the "
       "job's wall time.",
       0},
      {"search.checkpoint_interval", "s", "2",
       "The least time between checkpoints. Raise it on a slow file system.", 0},
      {"sample.samples", "integer", "400",
       "The chains run until each parameter has so many effective samples, and an R-hat under "
       "1.02. Raise it for smoother contours.",
       1, 1e7},
      {"sample.chains", "integer", "auto",
       "How many Markov chains run side by side. auto is 8, or one for each group of ranks if that "
       "is more.",
       2, 1e5},
      {"sample.burn", "integer", "auto",
       "How many first steps of each chain are dropped. auto grows with the number of parameters. "
       "Without steps, it takes in the chains' first half if they agree only after that.",
       0, 1e7},
      {"sample.steps", "integer", "auto",
       "How many steps are kept from each chain. Give a number for a run of fixed length, in place "
       "of samples.",
       8, 1e7},
      {"sample.thin", "integer", "auto",
       "How many Hamiltonian paths a chain takes for each step that is kept. Raise it if the "
       "chains "
       "fill the memory or the disk. auto is 1 for every 16 chains, up to 8; it is 1 if steps is "
       "given.",
       1, 1e3},
      {"sample.map_samples", "integer", "100",
       "How many samples give the errors of the convergence and magnification maps. Raise it for "
       "smoother maps.",
       8, 1e4},
      {"maps.redshift", "redshifts", "auto",
       "The source redshifts of the maps, with spaces between them; inf means D_ls/D_s = 1. It "
       "never changes the lens. auto is positions.reference_redshift or source.redshift, with the "
       "command line's first, or else the redshift to which the strengths refer."},
      {"maps.samples", "integer", "0",
       "How many lenses from the posterior have all their maps written, as for a public release.",
       0, 1e3},
      {"missing_mass.model", "auto|none", "auto",
       "Whether a fit to three or more systems allows for mass that the config lacks, if the "
       "evidence asks for it. none fits the config as it stands, for comparison with other codes."},
      {"missing_mass.file", "file", "",
       "The missing_mass.h5 of a fit, whose mass is added to the lens and held. A fit's best.ini "
       "names it."},
      {"scan.model", "dpie|tnfw", "dpie",
       "The subhalo's profile: a dPIE with no core, or a truncated NFW of the same mass and tidal "
       "radius."},
      {"scan.tau", "factor", "2", "For tnfw, the tidal radius over the scale radius.", 0.01, 1000},
      {"predict.file", "file", "",
       "The table of objects to answer for, with name, ra and dec (or x and y), and z."},
      {"predict.columns", "names", "",
       "ROLE:NAME for each column that is not recognised by its name, as in redshift:Z_BEST."},
      {"output.directory", "file", "out",
       "Where the results and the checkpoint go. It is made if it is missing; give each fit its "
       "own."},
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

}  // namespace lenstile
