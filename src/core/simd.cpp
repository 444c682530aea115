#include "lenstile/core/simd.hpp"

#include <sys/mman.h>

#include <cstdlib>
#include <cstring>

namespace lenstile {
namespace {

constexpr std::size_t huge_page = std::size_t{2} << 20;

/// Stored just before the memory handed out.
struct Receipt {
  void* block;
  std::size_t bytes;
};

Receipt& receipt_of(void* memory) { return static_cast<Receipt*>(memory)[-1]; }

}  // namespace

void* allocate_aligned(std::size_t bytes) {
  const bool huge = bytes >= huge_page / 2;
  // Arrays that are walked together would otherwise share their cache sets.
  static std::size_t stagger = 0;
  const std::size_t offset = cache_line * (huge ? 1 + 5 * (stagger++ % 12) : 1);
  const std::size_t alignment = huge ? huge_page : cache_line;
  const std::size_t length = (bytes + offset + alignment - 1) / alignment * alignment;
  void* block = std::aligned_alloc(alignment, length);
  if (block == nullptr) {
    return nullptr;
  }
  if (huge) {
    madvise(block, length, MADV_HUGEPAGE);
  }
  void* memory = static_cast<char*>(block) + offset;
  receipt_of(memory) = {block, bytes};
  return memory;
}

void* reallocate_aligned(void* memory, std::size_t bytes) {
  void* moved = allocate_aligned(bytes);
  if (moved != nullptr && memory != nullptr) {
    std::memcpy(moved, memory, std::min(bytes, receipt_of(memory).bytes));
    free_aligned(memory);
  }
  return moved;
}

void free_aligned(void* memory) {
  if (memory != nullptr) {
    std::free(receipt_of(memory).block);
  }
}

}  // namespace lenstile
