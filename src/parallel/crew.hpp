#pragma once

#include <algorithm>
#include <array>

#include "lenstile/core/dense.hpp"
#include "lenstile/parallel/communicator.hpp"

namespace lenstile {

/// Ranks that all hold one small problem, and share out its loops. A result has the same bits on
/// any number of them. Every call is collective.
class Crew {
 public:
  /// A sum is always made in this many parts, so more ranks than this gain little.
  static constexpr std::size_t lanes = 4;

  explicit Crew(Communicator comm = Communicator::self()) : comm_(std::move(comm)) {}

  /// The most of `ranks` that each of so many fits can use, in groups of one size.
  static int size_for(int ranks, std::size_t bands, std::size_t fits = 1);

  const Communicator& comm() const { return comm_; }
  /// Whether this rank works on a lane.
  bool takes(std::size_t lane) const;

  /// Runs task(k) on one rank for each k < count, and gives all ranks every column.
  Matrix columns(std::size_t count, std::size_t rows,
                 const std::function<Vector(std::size_t)>& task) const;
  /// A list of items that are made of doubles, where make(first, last) returns some of them.
  template <class Item, class Make>
  std::vector<Item> list(std::size_t count, const Make& make) const;
  /// A tall matrix, where make(first, last) returns some of its rows.
  Matrix rows(std::size_t count, std::size_t columns,
              const std::function<Matrix(std::size_t first, std::size_t last)>& make) const;
  /// Each lane's task adds its part to zeros.
  using Adder = std::function<void(std::size_t lane, Matrix&)>;
  Matrix sum(std::size_t rows, std::size_t columns, const Adder& add) const;
  /// The same from the lower triangle alone, in half the bytes.
  Matrix symmetric_sum(std::size_t side, const Adder& add_lower) const;
  /// AᵀA and A B, for a tall A.
  Matrix gram(const Matrix& a) const;
  Matrix product(const Matrix& a, const Matrix& b) const;
  Matrix inverse(const Cholesky& a) const;
  /// Bᵀ A⁻¹ B
  Matrix inverse_form(const Cholesky& a, Matrix b) const;
  /// For what ranks on different processors might not have alike, such as eigenvectors.
  Matrix from_root(Matrix matrix) const;

 private:
  /// Where each lane's items start, and the last one's end.
  using Cuts = std::array<std::size_t, lanes + 1>;
  using Setter = std::function<void(std::size_t first, std::size_t last)>;

  /// Fewer items would not repay a message.
  static constexpr std::size_t fewest_shared = 10000;

  static Cuts even_cuts(std::size_t count);
  /// Those that share the lanes; any others repeat their work.
  std::size_t workers() const;
  Matrix own_sum(std::size_t rows, std::size_t columns, const Adder& add) const;
  Matrix summed_across(Matrix own) const;
  /// The same cuts, by rank.
  std::vector<std::size_t> firsts_of(const Cuts& cuts) const;
  /// Each rank has set the items, of `width` doubles, from firsts[rank] to firsts[rank + 1].
  void share(void* items, std::size_t width, std::span<const std::size_t> firsts) const;
  void set_own(const Cuts& cuts, const Setter& set) const;
  /// Each lane's task sets its own items, and all ranks get them.
  void fill(void* items, std::size_t width, const Cuts& cuts, const Setter& set) const;

  Communicator comm_;
};

template <class Item, class Make>
std::vector<Item> Crew::list(std::size_t count, const Make& make) const {
  constexpr std::size_t bytes = sizeof(Item);
  static_assert(std::is_trivially_copyable_v<Item> && bytes % sizeof(double) == 0);
  if (count < fewest_shared) {
    return make(0, count);
  }
  std::vector<Item> items(count);
  fill(items.data(), bytes / sizeof(double), even_cuts(count),
       [&](std::size_t first, std::size_t last) {
         std::ranges::copy(make(first, last), &items[first]);
       });
  return items;
}

}  // namespace lenstile
