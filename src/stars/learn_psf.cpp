#include "stars/learn_psf.hpp"

#include "core/points.hpp"
#include "core/tuning.hpp"
#include "lenstile/core/error.hpp"
#include "stars/find_stars.hpp"
#include "stars/fit_field.hpp"

namespace lenstile {
namespace {

constexpr Tuning::Stars learning = tuning.stars;

class PsfLearner {
 public:
  PsfLearner(const Image& data, const Image& weight, const StarOptions& options)
      : options_(options) {
    for (const Point start : options.listed ? *options.listed : find_objects(data, weight)) {
      const bool is_inside =
          start.x > 0 && start.y > 0 && start.x < data.size.nx && start.y < data.size.ny;
      const std::optional<Star> star =
          is_inside ? measure_object(data, weight, start, options.saturation) : std::nullopt;
      if (star && star->signal_to_noise > learning.least_signal &&
          std::ranges::none_of(
              stars_, [&](const Star& other) { return length(other.place - star->place) < 2; })) {
        stars_.push_back(*star);
      }
    }
    std::ranges::stable_sort(stars_, std::greater(), &Star::signal_to_noise);
    sort_by_width(data.size);
    cut_stamps(data, weight);
  }

  StarReport run() {
    field_ = fit_field(used(), field_, 0, width_);
    for (int round = 0; round < learning.rounds; ++round) {
      refit(std::min(round + 1, std::min(highest_order(), 2)));
      judge(left_out(field_.order));
    }
    refit(field_.order);
    std::vector<Star> tried = left_out(choose_order());
    judge(tried);
    const int order = std::min(field_.order, highest_order());
    refit(order);
    refit(order);
    tried = left_out(order);
    double squares = 0;
    double total = 0;
    for (std::size_t k = 0; k < stars_.size(); ++k) {
      stars_[k].misfit = std::max(tried[k].misfit, 0.0);
      stars_[k].residual = tried[k].residual;
      const double weight = stars_[k].fate == Fate::used
                                ? std::pow(std::min(stars_[k].signal_to_noise, 200.0), 2)
                                : 0;
      squares += weight * tried[k].misfit * std::abs(tried[k].misfit);
      total += weight;
    }
    const double error = std::sqrt(std::max(squares / total, 0.0));
    if (error > learning.hopeless_error && !options_.listed && !options_.order) {
      refuse("there are too few stars to fit the PSF: the ", used().size(),
             " likeliest objects differ by ", std::lround(100 * error),
             "%, and so may be galaxies; list any stars in psf.stars");
    }
    return {field_, stars_, error};
  }

 private:
  std::vector<const Star*> used() const {
    std::vector<const Star*> found;
    for (const Star& star : stars_) {
      if (star.fate == Fate::used) {
        found.push_back(&star);
      }
    }
    if (static_cast<double>(found.size()) < learning.fewest_stars) {
      const auto count = [&](Fate fate) { return std::ranges::count(stars_, fate, &Star::fate); };
      refuse("there are too few stars to fit the PSF: ", found.size(), " can be used, and ",
             learning.fewest_stars, " are needed (", count(Fate::extended),
             " other objects are too wide, ", count(Fate::saturated), " saturated or flagged, and ",
             count(Fate::misfit) + count(Fate::sharp), " unlike the rest)");
    }
    return found;
  }

  int highest_order() const {
    int order = options_.order.value_or(static_cast<int>(learning.highest_order));
    while (order > 0 && learning.stars_a_term * StarField::terms_of(order) >
                            static_cast<double>(used().size())) {
      --order;
    }
    return order;
  }

  /// Those that are only near the stars' width start as misfits, and may be taken in later.
  void sort_by_width(Size image) {
    for (Star& star : stars_) {
      star.fate =
          star.fate == Fate::used && star.width < learning.least_width ? Fate::sharp : star.fate;
    }
    const Vector misses = widths_over_stars(stars_, image);
    for (std::size_t k = 0; k < stars_.size(); ++k) {
      Star& star = stars_[k];
      const double scatters = std::abs(misses[k]) / learning.width_scatter;
      if (star.fate == Fate::used && scatters > 6) {
        star.fate = misses[k] > 0 ? Fate::extended : Fate::sharp;
      } else if (star.fate == Fate::used &&
                 (scatters > 2.5 || star.flattening > learning.most_flattening)) {
        star.fate = Fate::misfit;
      }
    }
    Vector widths;
    for (const Star* star : used()) {
      widths.push_back(star->width);
    }
    width_ = median_among(widths);
    // An undersampled star's width depends on its place in its pixel, so the PSF must judge it.
    constexpr double undersampled = 0.75;
    constexpr double most_ratio = 1.6;
    for (Star& star : stars_) {
      if (width_ < undersampled && (star.fate == Fate::sharp || star.fate == Fate::extended) &&
          std::abs(std::log(star.width / width_)) < std::log(most_ratio)) {
        star.fate = Fate::misfit;
      }
    }
  }

  void cut_stamps(const Image& data, const Image& weight) {
    const double fwhm = 2.355 * width_;
    field_.side =
        options_.side > 0 ? options_.side : std::clamp(static_cast<int>(10 * fwhm) | 1, 15, 51);
    field_.oversample = options_.oversample > 0 ? options_.oversample
                                                : (fwhm < 1.7   ? 3
                                                   : fwhm < 4.5 ? 2
                                                                : 1);
    const int reach = field_.side / 2 + static_cast<int>(learning.sky_margin);
    std::vector<Star> kept;
    double stamps = 0;
    Rect box;
    for (Star& star : stars_) {
      if (star.fate == Fate::used || star.fate == Fate::misfit) {
        if (++stamps > learning.most_stars) {
          continue;
        }
        star.stamp = square_about(star.place, reach);
        star.data = data.crop(star.stamp).values;
        star.trust = star.weight = weight.crop(star.stamp).values;
        box = star.fate == Fate::used ? hull(box, square_about(star.place, 0)) : box;
      }
      kept.push_back(std::move(star));
    }
    stars_ = std::move(kept);
    field_.middle = {(box.x0 + box.x1 - 1) / 2.0, (box.y0 + box.y1 - 1) / 2.0};
    field_.reach = {box.width() / 2.0, box.height() / 2.0};
  }

  /// The stars, and then the field. A star that fits badly counts for less.
  void refit(int order) {
    for (Star& star : stars_) {
      if (!star.stamp.empty()) {
        const double badness = fit_star(field_, star);
        // The stars and the field could drift together, so the field is brought back to its centre.
        star.place = star.place + field_.centroid_at(star.place, width_);
        scale(star.trust, 1 / std::sqrt(std::max(badness, 1.0)));
      }
    }
    field_ = fit_field(used(), field_, order, width_);
  }

  /// Each star as it fits a field that was made without it. Its χ² is left in `badness_`.
  std::vector<Star> left_out(int order) {
    const std::vector<const Star*> all = used();
    const std::size_t folds = std::min(all.size(), static_cast<std::size_t>(learning.folds));
    const StarField whole = order == field_.order ? field_ : fit_field(all, field_, order, width_);
    std::vector<Star> tried = stars_;
    badness_.assign(tried.size(), 0);
    for (std::size_t k = 0; k < tried.size(); ++k) {
      if (tried[k].fate == Fate::misfit) {
        badness_[k] = fit_star(whole, tried[k]);
      }
    }
    for (std::size_t fold = 0; fold < folds; ++fold) {
      std::vector<const Star*> others;
      for (std::size_t i = 0; i < all.size(); ++i) {
        if (i % folds != fold) {
          others.push_back(all[i]);
        }
      }
      const StarField without = fit_field(others, whole, order, width_);
      for (std::size_t i = fold; i < all.size(); i += folds) {
        const auto k = static_cast<std::size_t>(all[i] - stars_.data());
        badness_[k] = fit_star(without, tried[k]);
      }
    }
    return tried;
  }

  /// It rises for as long as that predicts the stars better.
  int choose_order() {
    if (options_.order) {
      field_ = fit_field(used(), field_, highest_order(), width_);
      return field_.order;
    }
    std::pair<double, int> best{HUGE_VAL, 0};
    for (int order = 0; order <= highest_order() && order <= best.second + 2; ++order) {
      left_out(order);
      double loss = 0;
      for (std::size_t k = 0; k < stars_.size(); ++k) {
        loss += stars_[k].fate == Fate::used ? std::log(badness_[k]) : 0;
      }
      best = std::min(best, {loss, order});
    }
    field_ = fit_field(used(), field_, best.second, width_);
    return best.second;
  }

  void judge(const std::vector<Star>& tried) {
    Vector misfits;
    for (const Star* star : used()) {
      misfits.push_back(tried[star - stars_.data()].misfit);
    }
    const double usual =
        std::clamp(3 * median_among(misfits), learning.fair_misfit, learning.worst_misfit);
    for (std::size_t k = 0; k < stars_.size(); ++k) {
      const Star& star = tried[k];
      if (!star.stamp.empty()) {
        // Noise alone gives a faint star some misfit.
        const double limit = std::hypot(usual, 6 / star.signal_to_noise);
        const auto masked = static_cast<double>(std::ranges::count(star.trust, 0.0) -
                                                std::ranges::count(star.weight, 0.0));
        stars_[k].fate = star.misfit < limit && masked < learning.most_masked *
                                                             static_cast<double>(star.trust.size())
                             ? Fate::used
                             : Fate::misfit;
      }
    }
  }

  const StarOptions& options_;
  std::vector<Star> stars_;
  double width_ = 1;
  StarField field_;
  Vector badness_;
};

}  // namespace

StarReport learn_psf(const Image& data, const Image& weight, const StarOptions& options) {
  return PsfLearner(data, weight, options).run();
}

}  // namespace lenstile
