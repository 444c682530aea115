# A cluster's own libraries are found through CMAKE_PREFIX_PATH, PKG_CONFIG_PATH, HDF5_ROOT,
# PETSC_DIR and PETSC_ARCH, MPI_CXX_COMPILER and BLA_VENDOR.
if((CMAKE_CXX_COMPILER_ID STREQUAL "GNU" AND CMAKE_CXX_COMPILER_VERSION VERSION_LESS 11) OR
   (CMAKE_CXX_COMPILER_ID STREQUAL "Clang" AND CMAKE_CXX_COMPILER_VERSION VERSION_LESS 14))
  message(FATAL_ERROR "lenstile needs GCC 11, Clang 14 or later, and this is "
                      "${CMAKE_CXX_COMPILER_ID} ${CMAKE_CXX_COMPILER_VERSION}")
endif()

find_package(Threads REQUIRED)
set(MPI_CXX_SKIP_MPICXX ON)
find_package(MPI 3.0 REQUIRED COMPONENTS C CXX)

# A serial HDF5 will do, but PETSc may have loaded the parallel one already.
set(HDF5_PREFER_PARALLEL ON)
find_package(HDF5 1.10.7 REQUIRED COMPONENTS C)

find_package(PkgConfig REQUIRED)
if(DEFINED ENV{PETSC_DIR})
  list(PREPEND CMAKE_PREFIX_PATH "$ENV{PETSC_DIR}/$ENV{PETSC_ARCH}")
endif()
pkg_search_module(PETSC REQUIRED IMPORTED_TARGET PETSc>=3.17 petsc>=3.17)
pkg_check_modules(FFTW REQUIRED IMPORTED_TARGET fftw3>=3.3 fftw3f>=3.3)
find_library(FFTW_MPI_LIBRARY fftw3_mpi HINTS ${FFTW_fftw3_LIBDIR} REQUIRED)
pkg_check_modules(CFITSIO REQUIRED IMPORTED_TARGET cfitsio>=3.47)
# WCSLIB 5 crashes on some damaged headers.
pkg_check_modules(WCSLIB REQUIRED IMPORTED_TARGET wcslib>=7.7)
pkg_check_modules(HIGHWAY REQUIRED IMPORTED_TARGET libhwy>=1.0)
pkg_check_modules(ICU REQUIRED IMPORTED_TARGET icu-uc)
pkg_check_modules(YAML REQUIRED IMPORTED_TARGET yaml-cpp>=0.6)

# OpenBLAS and MKL may hold LAPACKE themselves, and few sites have its pkg-config file.
find_package(BLAS REQUIRED)
find_path(CBLAS_INCLUDE_DIR cblas.h PATH_SUFFIXES openblas REQUIRED)
include(CheckFunctionExists)
set(CMAKE_REQUIRED_LIBRARIES ${BLAS_LIBRARIES})
check_function_exists(LAPACKE_dpotrf_work BLAS_HAS_LAPACKE)
unset(CMAKE_REQUIRED_LIBRARIES)
if(NOT BLAS_HAS_LAPACKE)
  find_library(LAPACKE_LIBRARY lapacke REQUIRED)
endif()

find_package(Boost 1.74 REQUIRED COMPONENTS program_options)
find_package(Eigen3 3.4 REQUIRED NO_MODULE)
find_package(nlohmann_json 3 REQUIRED)
