#include "formats/hdf5.hpp"

#include "support.hpp"

namespace lenstile {
namespace {

TEST(Hdf5, PiecesAreJoinedAcrossChunks) {
  const Vector all = random_image({1000, 700}, 1).values;
  const std::vector<std::vector<std::size_t>> cases{
      {}, {0}, {3, 0, 5, 0}, {300000, 1, 0, 399999}, std::vector<std::size_t>(14000, 47)};
  for (const std::vector<std::size_t>& lengths : cases) {
    std::vector<ConstValues> pieces;
    Vector expected;
    for (const std::size_t length : lengths) {
      pieces.push_back(ConstValues(all).subspan(expected.size(), length));
      expected.insert(expected.end(), pieces.back().begin(), pieces.back().end());
    }
    Hdf5File file = Hdf5File::in_memory();
    file.write_joined("group/joined", pieces);
    EXPECT_TRUE(Hdf5File::from_image(file.image()).numbers("group/joined") == expected);
  }
}

}  // namespace
}  // namespace lenstile
