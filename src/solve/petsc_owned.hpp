#pragma once

#include <petscsys.h>

namespace lenstile {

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
