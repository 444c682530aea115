#pragma once

#include <map>
#include <vector>

namespace lenstile {

/// Finds where a score is least in λ, asking for several values at a time so that groups of ranks
/// can share them. The rungs are a fixed factor apart; a parabola through the best three ends it.
class LambdaLadder {
 public:
  /// A `thrifty` ladder asks for no rung that it may not need.
  explicit LambdaLadder(double guess, bool thrifty = false) : guess_(guess), thrifty_(thrifty) {}

  /// The rungs to score next; none once the least is bracketed, or six decades from the guess.
  std::vector<int> wanted() const;
  double lambda_at(double rung) const;
  void record(int rung, double score) { scores_[rung] = score; }
  double best_lambda() const;

 private:
  int best_rung() const;

  double guess_;
  bool thrifty_;
  std::map<int, double> scores_;
};

}  // namespace lenstile
