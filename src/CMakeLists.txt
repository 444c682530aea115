file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cpp)
list(REMOVE_ITEM sources ${CMAKE_CURRENT_SOURCE_DIR}/cli/main.cpp)

# With CMAKE_UNITY_BUILD a folder is one unit, which builds in under half the time. Highway includes
# its files again for each instruction set, so they stand alone.
foreach(source IN LISTS sources)
  file(STRINGS ${source} highway REGEX HWY_TARGET_INCLUDE)
  if(NOT highway)
    cmake_path(GET source PARENT_PATH folder)
    cmake_path(RELATIVE_PATH folder)
    string(REPLACE / _ folder ${folder})
    set_source_files_properties(${source} PROPERTIES UNITY_GROUP ${folder})
  endif()
endforeach()

# A wheel carries its own copy; everything else shares one library.
if(SKBUILD)
  add_library(lenstile STATIC ${sources})
else()
  add_library(lenstile SHARED ${sources})
endif()
add_library(lenstile::lenstile ALIAS lenstile)
set_target_properties(lenstile PROPERTIES UNITY_BUILD_MODE GROUP
  VERSION ${PROJECT_VERSION} SOVERSION ${PROJECT_VERSION_MAJOR})
target_compile_features(lenstile PUBLIC cxx_std_20)
target_compile_definitions(lenstile PRIVATE
  LENSTILE_VERSION="${PROJECT_VERSION}"
  "HWY_DISABLED_TARGETS=(HWY_SSSE3|HWY_SVE|HWY_SVE2|HWY_SVE_256|HWY_SVE2_128)")
# Eigen's own kernels are fixed when they are compiled, and a BLAS's suit the processor that runs them.
target_compile_definitions(lenstile PRIVATE EIGEN_USE_BLAS EIGEN_USE_LAPACKE)
# The first two let loops with square roots and comparisons vectorise; neither changes a result.
target_compile_options(lenstile PRIVATE -fno-math-errno -fno-trapping-math -fno-semantic-interposition -fopenmp-simd)
target_include_directories(lenstile
  PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include> $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>
  PRIVATE ${CMAKE_CURRENT_SOURCE_DIR})
target_include_directories(lenstile SYSTEM PRIVATE ${CBLAS_INCLUDE_DIR})
# FFTW comes before the BLAS, since MKL has functions of the same names with plans of its own.
target_link_libraries(lenstile
  PUBLIC MPI::MPI_CXX
  PRIVATE ${FFTW_MPI_LIBRARY} PkgConfig::FFTW BLAS::BLAS ${LAPACKE_LIBRARY} Threads::Threads
          PkgConfig::PETSC
          HDF5::HDF5 PkgConfig::CFITSIO PkgConfig::WCSLIB PkgConfig::HIGHWAY PkgConfig::ICU PkgConfig::YAML
          Eigen3::Eigen Boost::program_options nlohmann_json::nlohmann_json ${CMAKE_DL_LIBS})

add_executable(lenstile_cli cli/main.cpp)
set_target_properties(lenstile_cli PROPERTIES
  OUTPUT_NAME lenstile
  RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}
  INSTALL_RPATH "$ORIGIN/../${CMAKE_INSTALL_LIBDIR}")
target_link_libraries(lenstile_cli PRIVATE lenstile)
