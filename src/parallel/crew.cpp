#include "parallel/crew.hpp"

#include <bit>
#include <cmath>

#include "core/dense_blocks.hpp"
#include "core/require.hpp"
#include "lenstile/core/tally.hpp"

namespace lenstile {
namespace {

/// Neighbours first, so that a rank may add its own parts before it sends them.
Matrix sum_in_pairs(std::size_t first, std::size_t count,
                    const std::function<Matrix(std::size_t)>& part) {
  if (count == 1) {
    return part(first);
  }
  Matrix sum = sum_in_pairs(first, count / 2, part);
  add_scaled(sum.values, 1, sum_in_pairs(first + count / 2, count / 2, part).values);
  return sum;
}

}  // namespace

int Crew::size_for(int ranks, std::size_t bands, std::size_t fits) {
  int size = std::clamp(ranks / static_cast<int>(fits), 1, static_cast<int>(lanes * bands));
  while (ranks % size != 0) {
    --size;
  }
  return size;
}

std::size_t Crew::workers() const {
  return std::min(lanes, std::bit_floor(static_cast<std::size_t>(comm_.size())));
}

bool Crew::takes(std::size_t lane) const {
  return lane * workers() / lanes == comm_.rank() % workers();
}

void Crew::share(void* items, std::size_t width, std::span<const std::size_t> firsts) const {
  if (comm_.size() == 1) {
    return;
  }
  const Timed timed(Tally::waiting_seconds);
  std::vector<int> counts;
  std::vector<int> starts;
  for (int rank = 0; rank < comm_.size(); ++rank) {
    starts.push_back(static_cast<int>(width * firsts[rank]));
    counts.push_back(static_cast<int>(width * (firsts[rank + 1] - firsts[rank])));
  }
  MPI_Allgatherv(MPI_IN_PLACE, 0, MPI_DOUBLE, items, counts.data(), starts.data(), MPI_DOUBLE,
                 comm_.handle());
}

Matrix Crew::columns(std::size_t count, std::size_t rows,
                     const std::function<Vector(std::size_t)>& task) const {
  std::vector<std::size_t> firsts;
  for (int rank = 0; rank <= comm_.size(); ++rank) {
    firsts.push_back(count * rank / comm_.size());
  }
  Matrix all(rows, count);
  for (std::size_t k = firsts[comm_.rank()]; k < firsts[comm_.rank() + 1]; ++k) {
    const Vector column = task(k);
    require(column.size() == rows, "columns of the stated length");
    std::ranges::copy(column, all.column(k).begin());
  }
  share(all.values.data(), rows, firsts);
  return all;
}

Matrix Crew::own_sum(std::size_t rows, std::size_t columns, const Adder& add) const {
  const std::size_t each = lanes / workers();
  return sum_in_pairs(comm_.rank() % workers() * each, each, [&](std::size_t lane) {
    Matrix part(rows, columns);
    add(lane, part);
    return part;
  });
}

Matrix Crew::summed_across(Matrix own) const {
  if (comm_.size() == 1) {
    return own;
  }
  const Timed timed(Tally::waiting_seconds);
  if (comm_.size() == 2) {
    comm_.sum(own.values);
    return own;
  }
  const bool counts = static_cast<std::size_t>(comm_.rank()) < workers();
  const Vector all = comm_.concatenate(counts ? ConstValues(own.values) : ConstValues());
  return sum_in_pairs(0, workers(), [&](std::size_t worker) {
    std::copy_n(all.data() + worker * own.values.size(), own.values.size(), own.values.begin());
    return own;
  });
}

Matrix Crew::sum(std::size_t rows, std::size_t columns, const Adder& add) const {
  return summed_across(own_sum(rows, columns, add));
}

Matrix Crew::symmetric_sum(std::size_t side, const Adder& add_lower) const {
  Matrix whole = own_sum(side, side, add_lower);
  if (comm_.size() > 1) {
    Matrix triangle(side * (side + 1) / 2, 1);
    auto end = triangle.values.begin();
    for (std::size_t j = 0; j < side; ++j) {
      end = std::ranges::copy(whole.column(j).subspan(j), end).out;
    }
    triangle = summed_across(std::move(triangle));
    for (std::size_t j = 0, first = 0; j < side; first += side - j, ++j) {
      std::copy_n(&triangle.values[first], side - j, &whole(j, j));
    }
  }
  return mirrored(std::move(whole));
}

Matrix Crew::gram(const Matrix& a) const {
  const Cuts cuts = even_cuts(a.rows);
  return symmetric_sum(a.columns, [&](std::size_t lane, Matrix& part) {
    add_lower_gram(part, 1, a, cuts[lane], cuts[lane + 1]);
  });
}

Crew::Cuts Crew::even_cuts(std::size_t count) {
  Cuts cuts;
  for (std::size_t lane = 0; lane <= lanes; ++lane) {
    cuts[lane] = count * lane / lanes;
  }
  return cuts;
}

std::vector<std::size_t> Crew::firsts_of(const Cuts& cuts) const {
  std::vector<std::size_t> firsts;
  for (std::size_t rank = 0; rank <= static_cast<std::size_t>(comm_.size()); ++rank) {
    firsts.push_back(cuts[std::min(rank * lanes / workers(), lanes)]);
  }
  return firsts;
}

void Crew::set_own(const Cuts& cuts, const Setter& set) const {
  for (std::size_t lane = 0; lane < lanes; ++lane) {
    if (takes(lane)) {
      set(cuts[lane], cuts[lane + 1]);
    }
  }
}

void Crew::fill(void* items, std::size_t width, const Cuts& cuts, const Setter& set) const {
  set_own(cuts, set);
  share(items, width, firsts_of(cuts));
}

Matrix Crew::rows(std::size_t count, std::size_t columns,
                  const std::function<Matrix(std::size_t, std::size_t)>& make) const {
  if (count < fewest_shared) {
    return make(0, count);
  }
  const Cuts cuts = even_cuts(count);
  Matrix all(count, columns);
  set_own(cuts, [&](std::size_t first, std::size_t last) {
    const Matrix some = make(first, last);
    require(some.rows == last - first && some.columns == columns, "rows of the stated shape");
    for (std::size_t j = 0; j < columns; ++j) {
      std::ranges::copy(some.column(j), &all(first, j));
    }
  });
  for (std::size_t j = 0; j < columns; ++j) {
    share(all.column(j).data(), 1, firsts_of(cuts));
  }
  return all;
}

Matrix Crew::product(const Matrix& a, const Matrix& b) const {
  Matrix all(a.rows, b.columns);
  fill(all.values.data(), all.rows, even_cuts(all.columns),
       [&](std::size_t first, std::size_t last) { set_product_columns(all, a, b, first, last); });
  return all;
}

/// A column costs the square of its length below the diagonal.
Matrix Crew::inverse(const Cholesky& a) const {
  const std::size_t side = a.lower().rows;
  Cuts cuts;
  for (std::size_t lane = 0; lane <= lanes; ++lane) {
    const double work_left = 1 - static_cast<double>(lane) / lanes;
    cuts[lane] = side - std::lround(static_cast<double>(side) * std::cbrt(work_left));
  }
  Matrix all(side, side);
  fill(all.values.data(), side, cuts,
       [&](std::size_t first, std::size_t last) { set_inverse_columns(all, a, first, last); });
  return mirrored(std::move(all));
}

Matrix Crew::inverse_form(const Cholesky& a, Matrix b) const {
  fill(b.values.data(), b.rows, even_cuts(b.columns),
       [&](std::size_t first, std::size_t last) { solve_lower(a, b, first, last); });
  return gram(b);
}

Matrix Crew::from_root(Matrix matrix) const {
  matrix.values = comm_.from_root(std::move(matrix.values));
  matrix.columns = matrix.rows > 0 ? matrix.values.size() / matrix.rows : 0;
  return matrix;
}

}  // namespace lenstile
