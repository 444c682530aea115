#pragma once

namespace lenstile {

/// The constants that steer a fit, each with its reason. A checkpoint's hash covers them, so all
/// are doubles and the struct has no padding.
struct Tuning {
  struct LensEquation {
    /// A ray that lands this near its source, in arcseconds, is an image of it.
    double tolerance = 1e-8;
    double most_steps = 60;
    /// Images closer than this share of the field's width are one.
    double same_image = 1e-6;
    /// The search for all images starts on this many cells a side. Each is halved `halvings` times
    /// where the source may be, so it parts images 1/8000 of the field apart.
    double cells = 256;
    double halvings = 5;
  } lens_equation;

  struct Positions {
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
    /// A lens that misses by this many σ and by this share of the images' separation, or that
    /// fails to make this share of them, is no model of the positions at all.
    double hopeless_sigmas = 10;
    double hopeless_share = 0.1;
    double hopeless_missing = 1.0 / 3;
  } positions;

  struct Galaxy {
    /// A basin this far behind in −2 log evidence is given up.
    double hopeless = 80;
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
    /// The search starts on at most this many binned pixels, and bins any image above the second.
    double most_rough_pixels = 12000;
    double most_unbinned_pixels = 4000;
  } galaxy;
};

inline constexpr Tuning tuning;

}  // namespace lenstile
