#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/map.h>
#include <nanobind/stl/pair.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include "lenstile/core/linear_operator.hpp"
#include "lenstile/io/config.hpp"

namespace lenstile::python {

namespace nb = nanobind;

using Input = nb::ndarray<const double, nb::c_contig, nb::device::cpu>;
using Output = nb::ndarray<double, nb::c_contig, nb::device::cpu>;

/// Both refuse an array of another size.
ConstValues view(const Input& array, std::size_t size);
Values view(const Output& array, std::size_t size);

void bind_operators(nb::module_& module);

}  // namespace lenstile::python
