#pragma once

namespace lenstile {

/// The constants that steer a fit, each with its reason. A checkpoint's hash covers them, so all
/// are doubles and the struct has no padding.
struct Tuning {
  struct LensEquation {
    /// A ray that lands this near its source, in arcseconds, is an image of it.
    double tolerance = 1e-8;
    double most_steps = 60;
    /// From a start that lies in the image's own cell.
    double near_steps = 20;
    /// Images closer than this share of the field's width are one.
    double same_image = 1e-6;
    /// The search for all images starts on this many cells a side, in squares of four. Each is
    /// halved up to `halvings` times where the source may be, so it parts images 1/8000 of the
    /// field apart.
    double cells = 256;
    double halvings = 6;
    /// Enough where only the listed images matter, since the search starts at those too.
    double rough_cells = 48;
  } lens_equation;

  struct Positions {
    /// Images are solved for until a step is this share of σ, and the error about its square. A
    /// gradient alone needs less.
    double tolerance = 1e-5;
    double rough_tolerance = 0.02;
    /// That gradient takes a catalogue's deflections from a table that reaches so many σ from each
    /// image, within these bounds in arcseconds.
    double table_sigmas = 2.5;
    double least_table = 0.5;
    double widest_table = 1.5;
    /// The swarm has only to offer starts, since a polish finishes far sooner.
    double swarm_generations = 30;
    /// Polishes are made in batches, until `agreements` of them end within `same_value` in χ² of
    /// the best. One start in ten or more finds the best basin of the real clusters tried.
    double starts_a_batch = 16;
    double fewest_batches = 2;
    double most_batches = 16;
    double agreements = 4;
    double same_value = 1;
    /// Each part of a polish ends after this many steps, or when they gain less than this in χ².
    double most_steps = 150;
    double least_gain = 0.01;
    /// So many basins within this χ² of the best are handed on.
    double most_basins = 4;
    double rival_margin = 25;
    /// Two whose κ and γ agree to this at every image of several systems are one lens.
    double same_distortion = 0.01;
    /// A lens that misses by this many σ and by this share of the images' separation, or that
    /// fails to make this share of them, is no model of the positions at all.
    double hopeless_sigmas = 10;
    double hopeless_share = 0.1;
    double hopeless_missing = 1.0 / 3;
  } positions;

  struct MissingMass {
    /// Fewer systems cannot tell missing mass from the smooth lens's own freedom.
    double fewest_systems = 3;
    /// The images' covariance is dense, and at this many its parts take 900 MB.
    double most_images = 1500;
    /// In ln Z over the smooth lens, and about what three more sizes cost.
    double least_gain = 3;
    /// The images' own errors are sized too. No catalogue is better than the first of these, in
    /// arcseconds, unless it says so. Beyond the second, or the given σ, a miss is likelier mass:
    /// the prior on their log falls off over the third.
    double least_error = 0.02;
    double likely_error = 0.1;
    double error_width = 0.6;
    /// Priors, as a mean and a width. The first is on the power of the scale by which the field's
    /// deflection grows: at one, every octave has the same convergence. The second is on the log of
    /// the members' scatter in mass; the Faber–Jackson relation scatters by 12% in dispersion.
    double slope = 1;
    double slope_width = 0.5;
    double scatter = 0.25;
    double scatter_width = 0.7;
    /// Beyond this, many a member's mass would be drawn below zero.
    double most_scatter = 0.5;
    /// Sizes and lens are fitted in turn, until the sizes gain less than this in χ².
    double most_rounds = 6;
    double settled_gain = 1;
    /// Modes are added until the deflection is known to this, in arcseconds, at every image and on
    /// every arc. Each of the arcs' costs a solve.
    double precision = 0.002;
    double most_arc_modes = 240;
    /// So many lenses give the errors of predictions, to 5%. Delays cost more, and use fewer.
    double draws = 200;
    double delay_draws = 64;
    /// The widths of the priors on a galaxy's multipoles of order 1, 3 and 4. Isophotes of
    /// ellipticals scatter by as much (Hao et al. 2006; Amvrosiadis et al. 2025).
    double lopsided = 0.01;
    double triangular = 0.005;
    double boxy = 0.01;
    /// A galaxy's field has so many octaves, up to half its Einstein radius. Coarser ones would
    /// only repeat the power law and the shear. It has at most so many modes.
    double galaxy_octaves = 4;
    double most_galaxy_modes = 80;
  } missing_mass;

  struct Sampler {
    /// A draw from the fitted modes costs one evaluation, so the chains rely on those if this share
    /// of them is taken. Otherwise they follow the gradient.
    double least_taken = 0.1;
    /// A path is this many σ long, in at most so many leaps. Their stride is tuned until this share
    /// of the paths is taken.
    double path = 3;
    double most_leaps = 48;
    double first_stride = 0.1;
    double paths_taken = 0.7;
    /// The moves and the bridge take their shape from at most so many samples.
    double most_training_samples = 4000;
    /// A cubic in so many axes has 680 terms.
    double most_surrogate_axes = 14;
    /// The chains are judged after so many steps, and whenever they have grown by a factor.
    double first_steps = 48;
    double growth = 1.15;
    double most_steps = 5000;
    double most_r_hat = 1.02;
    /// ln Z is refined until it has this error, with at most so many draws for each sample.
    double evidence_error = 0.1;
    double evidence_draws = 2;
  } sampler;

  /// Solving for a field's sources together.
  struct Krylov {
    /// A solve may leave this share of what its first step has to gain, and ends after so many
    /// products.
    double share_of_gain = 1e-3;
    double most_iterations = 200;
    /// Under the blocks' own lens, they are factorised again after so many, and at most so often.
    double iterations_a_factorisation = 20;
    double most_factorisations = 10;
    /// While its prior is being learnt, a source is solved to this in χ².
    double learning_tolerance = 0.1;
    /// One of Newton's steps is solved until this share of its gain is left, in at most so many.
    double step_tolerance = 0.02;
    double most_step_iterations = 12;
    /// The curvature at the blocks' own lens serves for any that is solved in so many.
    double near_iterations = 12;
    /// With more axes than this it serves for all, since a new one costs more steps than it saves.
    double most_fresh_axes = 100;
    /// The curvature along an axis may err by this share of what it is with the sources held.
    double curvature_tolerance = 0.002;
  } krylov;

  /// The sources of a field. Brightnesses are in the image's typical σ.
  struct Arcs {
    /// A source starts as an exponential of this brightness, in an outline of about this radius in
    /// arcseconds, which holds a small distant galaxy. A wide one would take in its neighbours.
    double first_brightness = 10;
    double first_outline = 0.5;
    /// Its outline then lies `outline_factor` times as far out as the light that is over
    /// `faint_edge`, and at least so many pixels. It is fitted again while that grows, or the
    /// noise's variance falls, by the factor `regrowth`.
    double faint_edge = 0.3;
    double outline_factor = 1.15;
    double least_outline = 2;
    double regrowth = 1.25;
    double most_refits = 6;
    /// As shares of the outline's radius: how far its rays go on in the source plane, and how far
    /// the fitted pixels go on in the image, to fix the light beneath the arcs.
    double support_margin = 0.25;
    double sky_margin = 0.2;
    /// The evidence is that of the pixels within so many of a listed image.
    double evidence_reach = 50;
    /// Until its images are known to meet, a source has at most so many nodes.
    double rough_nodes = 200;
    /// The widths of the priors on a correction's shift, in arcseconds, and on its matrix. An image
    /// that is not listed has a correction if it is magnified by `least_site_magnification`.
    double shift_prior = 0.3;
    double matrix_prior = 0.2;
    double least_site_magnification = 0.5;
    /// The sources are adapted again until the lens moves by under `settled_sigmas` in a round.
    double most_rounds = 5;
    double settled_sigmas = 3;
    /// A round ends after this many steps, or when one gains less than this in χ² for each axis, of
    /// at most so many: it bounds how far any one figure is from its best.
    double most_gain_axes = 50;
    double most_steps = 14;
    double rough_gain = 1;
    double final_gain = 0.02;
  } arcs;

  /// Finding a galaxy's lens with a source of clumps.
  struct Search {
    /// A galaxy's arcs may lie this many arcseconds out, whatever its lens's priors.
    double least_arcs_radius = 3.05;
    /// That much of the image is binned to this many pixels, and its PSF cut to this radius in
    /// them.
    double most_pixels = 4000;
    double psf_radius = 5;
    /// A band with more images than this is searched on their stack.
    double most_images = 4;
    /// No model follows a galaxy to the noise, so this share of its light is added to σ.
    double light_share = 0.01;
    /// Nor do a few clumps follow a bright arc. Unless this share of it is added to σ, its details
    /// outweigh a faint counter-image.
    double arc_misfit = 0.2;
    /// The sizes of its harmonics, until they are measured.
    double even_harmonics = 0.02;
    double odd_harmonics = 0.01;
    /// The source is tried under so many peaks that are this many σ high, and are further than
    /// `core_pixels` binned pixels from the galaxy's centre.
    double most_seeds = 5;
    double least_seed = 3;
    double core_pixels = 3;
    /// For each, the swarm and as many plain draws offer a few starts.
    double swarm_generations = 10;
    double draws = 300;
    double starts_a_seed = 4;
    double most_starts = 12;
    /// So many of the peaks that the best lens leaves are tried as its counter-image.
    double most_pairings = 4;
    /// The widths of the search's own priors about the light: the centre in the image's pixels, the
    /// axis ratio, and the angle in degrees times 1 − q. Then those of the shear and of a clump's
    /// ellipticity.
    double centre_pixels = 0.5;
    double axis_ratio = 0.12;
    double angle = 4;
    double shear = 0.03;
    double clump_ellipticity = 0.2;
    /// A clump's usual and greatest radius, as shares of the used pixels' radius, and the width of
    /// the prior on its log. A wide one could trade any amount of light with the galaxy.
    double clump_size = 0.04;
    double widest_clump = 0.15;
    double clump_size_spread = 0.5;
    /// A lens is credited with at most this many times the χ² that its other images gain.
    double image_contrast = 10;
    /// A descent ends after this many steps, or when they gain less than this share of 1% of χ².
    double most_steps = 20;
    double light_steps = 8;
    double least_gain = 0.02;
    /// Lenses are twins if their deflections on the arcs differ by under this share of the radius.
    double twins = 0.03;
    /// A peak of `least_neighbour` σ is a neighbour if the arcs have under `arc_share` of its
    /// light, and its counter-images would gain less than `least_counter_image` in χ².
    double most_neighbours = 24;
    double least_neighbour = 6;
    double arc_share = 0.33;
    double least_counter_image = 16;
    /// Near the ring, it must be this high, and a clump under it must leave this share of it.
    double least_inner_neighbour = 10;
    double unlensed_share = 0.6;
    /// A lens makes several images if those of each parity have this share of the gain. Otherwise
    /// its clumps may copy any light, and half of their gain is not counted.
    double least_counter_share = 0.01;
    /// With a counter-image under the first S/N a wider mask is searched too, and under the second
    /// the other bands.
    double faint_counter_signal = 8;
    double sure_counter_signal = 25;
    /// The mask goes this factor beyond all but this share of the arcs' (S/N)², and grows by the
    /// factor `mask_step`.
    double mask_margin = 1.05;
    double mask_step = 1.15;
    double unmasked_share = 0.005;
    /// Light of a lower S/N than this is left outside.
    double least_unmasked_signal = 5;
    /// A wider mask has more to pass for an image, and few galaxies need one. So its lens needs a
    /// counter-image of this S/N, and must gain this share of what the first did on its pixels.
    double wide_counter_signal = 16;
    double kept_gain = 0.8;
    /// An image is doubted if the others have under this share of the gain.
    double lone_share = 0.2;
    /// The ring reaches out to this many times the deflection, and a source's clumps to the second.
    /// An isothermal lens makes no second image beyond twice its deflection.
    double ring_reach = 1.5;
    double source_reach = 2.5;
    /// A clump must gain this in χ². Splines need only a few beneath them.
    double clump_cost = 25;
    double most_clumps = 3;
    double most_final_clumps = 6;
    /// So many basins are given more clumps, if one clump gains them a share of what it does the
    /// best. Those that end within a margin of the best in χ², and a share of its gain, go on to
    /// the pixels.
    double most_grown = 7;
    double firm_weight = 0.08;
    double least_gain_share = 0.3;
    double most_basins = 3;
    double rival_margin = 25;
    double rival_share = 0.025;
  } search;

  /// A galaxy's source of positive splines.
  struct Source {
    /// A lattice that is coarser than a source's nucleus pins that to a node, and the lens with it.
    /// One that is finer than the rays pins it to a ray. So its spacing is a share of theirs,
    /// within these bounds in pixels.
    double spacing_in_rays = 0.6;
    double finest_spacing = 0.15;
    double coarsest_spacing = 0.3;
    /// The coarsest splines are kept where their (S/N)² is over `least_signal`, and any is split
    /// where that of finer structure is over `least_detail`. Both rise until there are at most
    /// `most_nodes`, since the cost goes as the cube of their number.
    double least_signal = 0.3;
    double least_detail = 8;
    double most_nodes = 800;
    /// Light from beyond the mask is left out for as long as it is worth under this χ².
    double most_unseen = 0.003;
    /// Rays are split, into at most so many along each axis, until they land within this many
    /// spacings of the splines there.
    double most_splits = 4;
    double widest_step = 2;
    /// A pixel's rays are interpolated if two of them together miss by under this many of the
    /// finest spacing.
    double most_ray_error = 0.02;
    /// No ray counts for more than this S/N in the frame that moves with a source.
    double brightest_in_frame = 10;
    /// A source's picture has at most this spacing, in the image's pixels.
    double picture_spacing = 0.25;
    /// Solving for a source costs about as much as blurring its splines onto so many pixels.
    double pixels_a_source = 8000;
    /// The prior's halo is this many times as wide as the clumps, and has this share of their flux.
    double halo_width = 2;
    double halo_share = 0.05;
    /// The width of the prior on a clump's place and size, as a share of its radius.
    double shape_freedom = 0.5;
    /// Of the log brightness in one octave: at the start, and at most. Each adaptation takes
    /// `prior_rounds` steps. `node_scatter` is what a spline may miss of a smooth profile.
    double first_variance = 0.05;
    double most_variance = 2;
    double prior_rounds = 3;
    double node_scatter = 0.03;
    /// A source's curvature is that under the core of the PSF that holds this share of it. The
    /// wings only blur what is smooth, and count in full in χ² and its gradient.
    double core_share = 0.88;
    /// A source is solved to this in χ², and its errors are from so many draws.
    double tolerance = 0.002;
    double draws = 16;
    /// Its determinants follow their slope at the best lens by at most this in χ².
    double most_occam_change = 10;
    /// A share of the light is added to σ only if that gains this in −2 log likelihood.
    double least_share_gain = 4;
    /// Harmonics lie in bands this far apart in the log of the radius, and are at most this large.
    double harmonic_step = 0.5;
    double largest_harmonic = 0.15;
    /// Data without noise count as if they had this share of their stated variance.
    double least_variance = 1e-4;
    /// A polish ends after so many steps, or when one gains less than so much in χ².
    double clump_steps = 10;
    double rough_steps = 5;
    double rough_gain = 1;
    double final_steps = 12;
    double final_gain = 0.05;
    /// The source is adapted again until the polish that follows gains less than `settled_gain`.
    double most_rounds = 4;
    double settled_gain = 3;
    /// Both gains are for up to so many axes.
    double usual_axes = 25;
    /// A lead over another basin, in −2 log evidence, can change by this much once both are
    /// finished.
    double unsure_lead = 150;
  } source;

  /// The images of a point source. A width is the σ of the Gaussian that matches the PSF.
  struct Points {
    /// An image is first measured out to so many widths, on a quadratic background, within
    /// `search_radius` arcseconds of where it is listed.
    double window_widths = 3.5;
    double search_radius = 0.15;
    /// Such a measurement leaves about these shares of its light and of the highest that its wings
    /// may be, and this share of a pixel in place.
    double rough_share = 0.1;
    double rough_wing_share = 0.3;
    double rough_pixels = 0.25;
    /// Images that are not listed are sought among so many peaks, which need this S/N and this
    /// share of the brightest's flux.
    double most_candidates = 10;
    double least_signal = 8;
    double least_flux_share = 0.005;
    /// A peak that is so many times the light beneath it is clearly a point. With no galaxy to show
    /// a lens, it needs the second.
    double clear_contrast = 20;
    double least_contrast = 1.5;
    /// Four are a quad if a sphere in a shear has under this χ². Its errors are a share of the
    /// radius, a shear that also stands for the galaxy's shape, and microlensing in the log of the
    /// flux. A further peak at its centre counts in its favour.
    double most_plain_chi2 = 30;
    double plain_miss = 0.01;
    double plain_shear = 0.15;
    double plain_flux = 0.6;
    double nucleus_gain = 6;
    /// Nothing is sharper than the true PSF. So one is shrunk if the images are under this share of
    /// its width.
    double sharpest = 0.87;
    /// The size of the PSF's corrections, as a share of it: at first, and the least that is kept.
    double first_psf_error = 0.1;
    double least_psf_error = 0.002;
    /// A band has at most about so many corrections, but each of its images has the second. They
    /// lie at least so many pixels and so many widths apart.
    double most_corrections = 350;
    double fewest_corrections = 60;
    double finest_correction = 0.65;
    double correction_widths = 0.45;
    /// A pixel that a point's own light could put this many σ out is a spike or a damaged core, and
    /// counts as if it were only `trusted_sigmas` out.
    double doubted_sigmas = 4;
    double trusted_sigmas = 3;
    /// A host needs this S/N beside the points to be measured.
    double least_host_signal = 10;
  } points;

  /// The search for a subhalo. Lengths are shares of the main lens's deflection.
  struct Scan {
    /// The map reaches so far from the galaxy, in steps of `spacing` or of a pixel if that is more.
    double reach = 1.8;
    double spacing = 0.08;
    /// The subhalo's strength b doubles so many times, which triples its mass each time.
    double weakest = 0.004;
    double strengths = 6;
    /// So many of the map's peaks are polished, if they have this share of the highest. The best of
    /// them is fitted in full.
    double most_candidates = 4;
    double least_share = 0.5;
    /// A gain in ln Z that counts as a detection. The source's adaptation alone moves ln Z by a
    /// few.
    double threshold = 10;
    /// What a subhalo's three free parameters typically cost in ln Z.
    double occam = 8;
  } scan;

  /// A PSF from stars. A width is the σ of the matching Gaussian, in pixels.
  struct Stars {
    /// So many of the peaks that are this many σ high are measured. A star needs `least_signal`,
    /// and the brightest `most_stars` are used.
    double least_peak = 10;
    double most_objects = 3000;
    double least_signal = 25;
    double most_stars = 200;
    double fewest_stars = 3;
    /// A pixel alone has a width of 0.29, so what is narrower than this is a cosmic ray.
    double least_width = 0.42;
    double most_flattening = 0.35;
    /// The log of the stars' width lies this near a plane, which changes by at most
    /// `steepest_width` across the image.
    double width_scatter = 0.04;
    double steepest_width = 0.6;
    /// Pixels beyond the PSF's side that fix a star's sky.
    double sky_margin = 4;
    /// This share of a star's light is added to σ. Beyond its core, a pixel that is missed by
    /// `outlier` σ is taken for a neighbour's.
    double floor = 0.01;
    double core_widths = 3;
    double outlier = 4;
    /// A star is dropped if its misfit is three times the median, within these bounds, or if
    /// neighbours hide this share of its stamp.
    double fair_misfit = 0.06;
    double worst_misfit = 0.25;
    double most_masked = 0.2;
    /// Objects that predict each other no better than this are not taken for stars.
    double hopeless_error = 0.12;
    /// The prior on the PSF's curvature, in its level over its width squared. The polynomial's
    /// first degree has `first_variation` times that, and each further one `variation` times the
    /// last's. Changes of size, ellipticity and coma count only by `usual_weight`, and so are
    /// almost free.
    double curvature = 2;
    double first_variation = 0.15;
    double variation = 0.3;
    double usual_weight = 1e-8;
    double highest_order = 4;
    double stars_a_term = 4;
    double rounds = 2;
    double folds = 5;
    /// A field is solved to about this in χ².
    double tolerance = 0.3;
    double most_iterations = 150;
  } stars;

  struct GridFit {
    /// A basin this far behind in −2 log evidence is given up.
    double hopeless = 80;
    /// One that ends closer than this to the best makes the fit doubtful.
    double close_rival = 25;
    /// Basins nearer than this in the unit cube are twins.
    double twins = 0.08;
    /// A polish ends after this many steps, or when one gains less than this in χ².
    double rough_steps = 12;
    double fine_steps = 10;
    double early_gain = 1;
    double final_steps = 20;
    double final_gain = 0.1;
    /// Probes of the determinants. Under an envelope the errors are small enough for the noise of
    /// two to matter.
    double probes = 2;
    double enveloped_probes = 6;
    /// A lens is expensive to try on a grid of more unknowns than this.
    double expensive_unknowns = 1e5;
    /// The search starts on at most this many binned pixels, and bins any image above the second.
    double most_rough_pixels = 12000;
    double most_unbinned_pixels = 4000;
  } grid;
};

inline constexpr Tuning tuning;

}  // namespace lenstile
