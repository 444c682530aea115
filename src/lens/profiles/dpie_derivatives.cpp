#include "lens/differentiate.hpp"

/// A dPIE's derivatives by all but its ellipticity, worked out by hand, since a cluster has
/// hundreds. With N = qu + i (2√e S − v/q), D = u + i (2√e w − v) and S² = w² + r², the deflection
/// is α_u + i α_v = −i n ln(N/D) at the core radius w, less that at the cut radius.
namespace lenstile::profiles {
namespace {

/// std::complex checks each product for NaN, which keeps loops from being vectorised.
struct Plain {
  double re;
  double im;
};
inline Plain times(Plain a, Plain b) {
  return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}
inline double size_of(Plain a) { return a.re * a.re + a.im * a.im; }
inline Plain conjugate_by(Plain a, double factor) { return {a.re * factor, -a.im * factor}; }

/// Of ln(N/D) at the core less that at the cut: its phase and its logarithm's real part, and its
/// derivatives.
struct LogRatio {
  Lanes u, v, half_tangent, square;
  Lanes by_u_im, by_u_re, by_v_re;
  Lanes by_core_re, by_core_im, by_cut_re, by_cut_im;
};

LENSTILE_KERNEL void fill_log_ratio(const Law<3>& law, double e, const double* x, const double* y,
                                    std::size_t count, LogRatio& __restrict out) {
  const Frame frame = law.frame;
  const double core = law.shape[1];
  const double cut = law.shape[2];
  const double q = (1 - e) / (1 + e);
  const double stretch = 1 / q;
  const double root = 2 * std::sqrt(e);
  const double along = 1 / ((1 + e) * (1 + e));
  const double across = 1 / ((1 - e) * (1 - e));
  for (std::size_t i = 0; i < count; ++i) {
    // The tiny shift steps off the two points of the minor axis where a ratio is 0/0.
    const double u = out.u[i] = frame.u(x[i], y[i]) + 1e-12;
    const double v = out.v[i] = frame.v(x[i], y[i]);
    const double r2 = along * u * u + across * v * v;
    const double s_core = std::sqrt(core * core + r2);
    const double s_cut = std::sqrt(cut * cut + r2);
    const Plain n_core{q * u, root * s_core - stretch * v};
    const Plain n_cut{q * u, root * s_cut - stretch * v};
    const Plain d_core{u, root * core - v};
    const Plain d_cut{u, root * cut - v};
    const double top = size_of(n_core) * size_of(d_cut);
    const double bottom = size_of(n_cut) * size_of(d_core);
    const Plain turned = times(times(n_core, d_cut), conjugate_by(times(n_cut, d_core), 1));
    out.half_tangent[i] = turned.im / (std::sqrt(top * bottom) + turned.re);

    // One division gives every reciprocal.
    const double all = 1 / (top * bottom * s_core * s_cut);
    const double per_top = all * s_core * s_cut * bottom;
    const double per_bottom = all * s_core * s_cut * top;
    const double rise_core = root * all * top * bottom * s_cut;
    const double rise_cut = root * all * top * bottom * s_core;
    out.square[i] = top * per_bottom;
    const Plain per_n_core = conjugate_by(n_core, per_top * size_of(d_cut));
    const Plain per_d_cut = conjugate_by(d_cut, per_top * size_of(n_core));
    const Plain per_n_cut = conjugate_by(n_cut, per_bottom * size_of(d_core));
    const Plain per_d_core = conjugate_by(d_core, per_bottom * size_of(n_cut));

    const Plain u_core = times({q, rise_core * along * u}, per_n_core);
    const Plain u_cut = times({q, rise_cut * along * u}, per_n_cut);
    out.by_u_re[i] = u_core.re - u_cut.re - per_d_core.re + per_d_cut.re;
    out.by_u_im[i] = u_core.im - u_cut.im - per_d_core.im + per_d_cut.im;
    out.by_v_re[i] = (rise_cut * across * v - stretch) * per_n_cut.im -
                     (rise_core * across * v - stretch) * per_n_core.im - per_d_core.im +
                     per_d_cut.im;
    out.by_core_re[i] = root * per_d_core.im - rise_core * core * per_n_core.im;
    out.by_core_im[i] = rise_core * core * per_n_core.re - root * per_d_core.re;
    out.by_cut_re[i] = rise_cut * cut * per_n_cut.im - root * per_d_cut.im;
    out.by_cut_im[i] = root * per_d_cut.re - rise_cut * cut * per_n_cut.re;
  }
}

/// `in` has the phase's half and the log of the square by now. `norm` is n at unit strength.
LENSTILE_KERNEL void add_from_log_ratio(const Law<3>& law, double norm, const LogRatio& in,
                                        std::size_t first, std::size_t count,
                                        const Derivatives& derivatives,
                                        const std::vector<Pull<3>>& pulls) {
  const double c = law.frame.cos;
  const double s = law.frame.sin;
  const double b = law.strength * norm;
#pragma omp simd
  for (std::size_t i = 0; i < count; ++i) {
    const double alpha_u = 2 * b * in.half_tangent[i];
    const double alpha_v = -0.5 * b * in.square[i];
    const double uu = b * in.by_u_im[i];
    const double uv = -b * in.by_u_re[i];
    const double vv = -b * in.by_v_re[i];
    derivatives.alpha_x[first + i] += c * alpha_u - s * alpha_v;
    derivatives.alpha_y[first + i] += s * alpha_u + c * alpha_v;
    derivatives.xx[first + i] += c * c * uu - 2 * c * s * uv + s * s * vv;
    derivatives.xy[first + i] += c * s * (uu - vv) + (c * c - s * s) * uv;
    derivatives.yy[first + i] += s * s * uu + 2 * c * s * uv + c * c * vv;
  }
  const double core = law.shape[1];
  const double cut = law.shape[2];
  for (const Pull<3>& pull : pulls) {
    const double shift_u = c * pull.centre.x + s * pull.centre.y;
    const double shift_v = c * pull.centre.y - s * pull.centre.x;
    const double turn = pull.turn;
    const double by_core = pull.shape[1];
    const double by_cut = pull.shape[2];
    const double growth = norm * pull.strength + b * (by_core - by_cut * core / cut) / (cut - core);
#pragma omp simd
    for (std::size_t i = 0; i < count; ++i) {
      const double unit_u = 2 * in.half_tangent[i];
      const double unit_v = -0.5 * in.square[i];
      const double du = turn * in.v[i] - shift_u;
      const double dv = -turn * in.u[i] - shift_v;
      const double along_u =
          growth * unit_u + b * (in.by_u_im[i] * du - in.by_u_re[i] * dv - turn * unit_v +
                                 by_core * in.by_core_im[i] + by_cut * in.by_cut_im[i]);
      const double along_v =
          growth * unit_v - b * (in.by_u_re[i] * du + in.by_v_re[i] * dv - turn * unit_u +
                                 by_core * in.by_core_re[i] + by_cut * in.by_cut_re[i]);
      pull.x[first + i] += c * along_u - s * along_v;
      pull.y[first + i] += s * along_u + c * along_v;
    }
  }
}

}  // namespace

void add_derivatives_at_one_ellipticity(const Law<3>& law, ConstValues x, ConstValues y,
                                        const Derivatives& derivatives,
                                        const std::vector<Pull<3>>& pulls) {
  const auto [ellipticity, core, cut] = law.shape;
  const double e = ellipticity / (1 + std::sqrt(1 - ellipticity * ellipticity));
  const double norm = cut / (cut - core) * (1 - e * e) / (2 * std::sqrt(e));
  LogRatio ratio;
  for (std::size_t first = 0; first < x.size(); first += batch_size) {
    const std::size_t count = std::min(batch_size, x.size() - first);
    vectorised([&] { fill_log_ratio(law, e, &x[first], &y[first], count, ratio); });
    vector_math::atan({ratio.half_tangent.data(), count});
    vector_math::log({ratio.square.data(), count});
    vectorised([&] { add_from_log_ratio(law, norm, ratio, first, count, derivatives, pulls); });
  }
}

}  // namespace lenstile::profiles
