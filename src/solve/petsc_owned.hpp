#pragma once

#include <petscsys.h>

#include "lenstile/core/error.hpp"

namespace lenstile {

/// PETSc 3.25 made the second text const.
template <class Detail>
std::string petsc_message(PetscErrorCode code,
                          PetscErrorCode (*describe)(PetscErrorCode, const char**, Detail**)) {
  const char* generic = nullptr;
  Detail* specific = nullptr;
  describe(code, &generic, &specific);
  return text("PETSc: ", generic, ". ", specific);
}

inline void check(PetscErrorCode code) {
  if (code != 0) {
    throw std::runtime_error(petsc_message(code, PetscErrorMessage));
  }
}

/// A PETSc object that is destroyed with its scope.
template <class Handle, PetscErrorCode (*Destroy)(Handle*)>
struct Owned {
  Handle handle = nullptr;

  Owned() = default;
  Owned(const Owned&) = delete;
  Owned& operator=(const Owned&) = delete;
  ~Owned() { Destroy(&handle); }
};

}  // namespace lenstile
