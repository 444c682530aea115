#include <cstdlib>
#ifdef __GLIBC__
#include <malloc.h>
#endif

#include "lenstile/cli/commands.hpp"

int main(int argc, char** argv) {
#ifdef __GLIBC__
  // A fit frees and makes matrices of a few MB all the time, and fresh pages cost a tenth of it.
  mallopt(M_MMAP_THRESHOLD, 32 << 20);
  mallopt(M_TRIM_THRESHOLD, 256 << 20);
#endif
  return lenstile::run_program({argv + 1, argv + argc});
}
