#include "lenstile/cli/commands.hpp"

int main(int argc, char** argv) { return lenstile::run_program({argv + 1, argv + argc}); }
