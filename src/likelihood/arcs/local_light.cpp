#include "likelihood/arcs/local_light.hpp"

#include <Eigen/SparseCholesky>
#include <map>

#include "core/require.hpp"

namespace lenstile {
namespace {

/// An amplitude's prior is this many times as wide as the brightest pixel, since the PSF lowers a
/// galaxy's peak. It holds at least `least_prior` of its column's weight, to outweigh rounding.
constexpr double prior_width = 30;
constexpr double least_prior = 1e-10;

}  // namespace

struct LocalLight::Normal {
  Eigen::SparseMatrix<double> lower;
  Eigen::SimplicialLLT<Eigen::SparseMatrix<double>> factor;
};

LocalLight::LocalLight(const SparseBlur& blur, ConstValues weights,
                       std::span<const LightBasis> bases, double brightest)
    : normal_(std::make_shared<Normal>()) {
  std::map<std::pair<const LightBasis*, std::size_t>, std::size_t> ids;
  std::vector<Eigen::Triplet<double>> entries;
  for (const SparseBlur::Cell& cell : blur.cells()) {
    Vector column(cell.outputs.size());
    LightStamp& stamp = stamps_.emplace_back(LightStamp{{}, Matrix(column.size(), 0)});
    for (const LightBasis& basis : bases) {
      const LightStamp sharp = basis.over(cell.footprint);
      for (std::size_t k = 0; k < sharp.ids.size(); ++k) {
        SparseBlur::apply(cell, sharp.columns.column(k).data(), cell.footprint.width(), column);
        multiply_each(column, weights.subspan(cell.first), column);
        if (dot(column, column) > 0) {
          stamp.ids.push_back(ids.try_emplace({&basis, sharp.ids[k]}, ids.size()).first->second);
          stamp.columns.append_column(column);
        }
      }
    }
    stamp.columns.values.shrink_to_fit();
    const Matrix products = gram(stamp.columns);
    for (std::size_t j = 0; j < stamp.ids.size(); ++j) {
      for (std::size_t i = 0; i < stamp.ids.size(); ++i) {
        if (stamp.ids[i] >= stamp.ids[j]) {
          entries.emplace_back(stamp.ids[i], stamp.ids[j], products(i, j));
        }
      }
    }
  }
  const auto count = static_cast<Eigen::Index>(ids.size());
  if (count == 0) {
    return;
  }
  Eigen::SparseMatrix<double>& lower = normal_->lower;
  lower.resize(count, count);
  lower.setFromTriplets(entries.begin(), entries.end());
  for (Eigen::Index k = 0; k < count; ++k) {
    const double prior = std::pow(prior_width * brightest, -2) + least_prior * lower.coeff(k, k);
    prior_roots_.push_back(std::sqrt(prior));
    lower.coeffRef(k, k) += prior;
  }
  normal_->factor.compute(lower);
  require(normal_->factor.info() == Eigen::Success, "light whose prior settles every amplitude");
}

Matrix LocalLight::normal_over(std::span<const std::size_t> ids) const {
  std::vector<int> places(size(), -1);
  for (std::size_t k = 0; k < ids.size(); ++k) {
    places[ids[k]] = static_cast<int>(k);
  }
  Matrix normal(ids.size(), ids.size());
  for (std::size_t j = 0; j < ids.size(); ++j) {
    for (Eigen::SparseMatrix<double>::InnerIterator entry(normal_->lower,
                                                          static_cast<Eigen::Index>(ids[j]));
         entry; ++entry) {
      if (const int i = places[entry.row()]; i >= 0) {
        normal(i, j) = normal(j, i) = entry.value();
      }
    }
  }
  return normal;
}

Vector LocalLight::amplitudes(ConstValues pixels) const {
  if (size() == 0) {
    return {};
  }
  Eigen::VectorXd pulls = Eigen::VectorXd::Zero(static_cast<Eigen::Index>(size()));
  Vector own;
  for (const auto& [ids, columns] : stamps_) {
    own.resize(ids.size());
    transposed_product(columns, pixels.first(columns.rows), own);
    pixels = pixels.subspan(columns.rows);
    for (std::size_t k = 0; k < ids.size(); ++k) {
      pulls[static_cast<Eigen::Index>(ids[k])] += own[k];
    }
  }
  const Eigen::VectorXd solved = normal_->factor.solve(pulls);
  return {solved.begin(), solved.end()};
}

void LocalLight::remove(Values residual) const {
  const Vector best = amplitudes(residual);
  Vector own;
  for (const auto& [ids, columns] : stamps_) {
    own.resize(ids.size());
    std::ranges::transform(ids, own.begin(), [&](std::size_t id) { return best[id]; });
    add_product(residual.first(columns.rows), -1, columns, own);
    residual = residual.subspan(columns.rows);
  }
  require(residual.size() == size(), "a row for each pixel and each amplitude");
  multiply_each(best, prior_roots_, residual);
}

}  // namespace lenstile
