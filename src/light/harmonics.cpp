#include "light/harmonics.hpp"

#include <array>
#include <complex>

#include "core/tuning.hpp"
#include "light/scene_light.hpp"

namespace lenstile {

Harmonics::Harmonics(const Cutout& cutout, ConstValues point, ConstValues light) {
  const Scene& scene = cutout.scene();
  const auto galaxy = std::ranges::find_if(scene.first().lights, [&](const LightComponent& one) {
    return scene.parameters.of(one.section, point).contains("q");
  });
  if (galaxy == scene.first().lights.end()) {
    return;
  }
  const Arguments shape = light_on_grid(scene, *galaxy, point);
  const Frame frame = Frame::of(shape);
  const double root = std::sqrt(shape.at("q"));
  std::vector<std::complex<double>> logs;
  for (std::size_t i = 0; i < cutout.count(); ++i) {
    const auto [x, y] = cutout.place_of(i);
    logs.push_back(std::log(std::complex(frame.u(x, y) * root + 1e-9, frame.v(x, y) / root)));
  }
  const double step = tuning.source.harmonic_step;
  const auto bands = static_cast<int>(std::log(cutout.radius() / cutout.pixel_scale()) / step);
  constexpr std::array orders{1, 2, 3, 4, 6, 8};
  std::vector<std::complex<double>> waves;
  for (const int order : orders) {
    for (const std::complex<double> log : logs) {
      waves.push_back(std::polar(1.0, order * log.imag()));
    }
  }
  Vector ring(logs.size());
  Vector along(logs.size());
  Vector across(logs.size());
  for (int band = 0; band <= bands; ++band) {
    const double middle = std::log(cutout.radius()) - band * step;
    std::ranges::transform(logs, ring.begin(), [&](std::complex<double> log) {
      return std::exp(-std::min(std::pow((log.real() - middle) / step, 2), 40.0));
    });
    for (std::size_t k = 0; k < orders.size(); ++k) {
      const int order = orders[k];
      // A wave under three pixels long is left to the share of the light that is added to σ.
      if (2 * std::numbers::pi * std::exp(middle) / order < 3 * cutout.pixel_scale()) {
        continue;
      }
      for (std::size_t i = 0; i < logs.size(); ++i) {
        const double size = std::max(light[i], 0.0) * std::min(1.0, 4.0 / order) * ring[i];
        along[i] = size * waves[k * logs.size() + i].real();
        across[i] = size * waves[k * logs.size() + i].imag();
      }
      columns_.append_column(along);
      columns_.append_column(across);
      is_odd_.insert(is_odd_.end(), 2, order % 2 == 1);
    }
  }
}

Matrix Harmonics::columns(Sizes sizes) const {
  Matrix scaled = sizes.even > 0 ? columns_ : Matrix();
  for (std::size_t k = 0; k < scaled.columns; ++k) {
    scale(scaled.column(k), is_odd_[k] ? sizes.odd : sizes.even);
  }
  return scaled;
}

Harmonics::Sizes Harmonics::updated(Sizes sizes, ConstValues amplitudes,
                                    ConstValues settled) const {
  for (const bool odd : {false, true}) {
    double power = 0;
    double count = 0.01;
    for (std::size_t k = 0; k < amplitudes.size(); ++k) {
      power += is_odd_[k] == odd ? amplitudes[k] * amplitudes[k] : 0;
      count += is_odd_[k] == odd ? settled[k] : 0;
    }
    double& size = odd ? sizes.odd : sizes.even;
    size = std::clamp(size * std::sqrt(power / count), 1e-4, tuning.source.largest_harmonic);
  }
  return sizes;
}

}  // namespace lenstile
