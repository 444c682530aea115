#include <gtest/gtest.h>

#include "lenstile/solve/options.hpp"

// Suites named Distributed… run on every rank of the world, and CTest runs them on several counts.
int main(int argc, char** argv) {
  testing::InitGoogleTest(&argc, argv);
  lenstile::start_petsc();
  return RUN_ALL_TESTS();
}
