include(CMakePackageConfigHelpers)
set(package_dir ${CMAKE_INSTALL_LIBDIR}/cmake/lenstile)
set(data_dir ${CMAKE_INSTALL_DATADIR}/lenstile)

install(TARGETS lenstile EXPORT lenstileTargets)
install(TARGETS lenstile_cli)
install(EXPORT lenstileTargets NAMESPACE lenstile:: DESTINATION ${package_dir})
write_basic_package_version_file(lenstileConfigVersion.cmake COMPATIBILITY AnyNewerVersion)
install(FILES cmake/lenstileConfig.cmake ${PROJECT_BINARY_DIR}/lenstileConfigVersion.cmake
        DESTINATION ${package_dir})

# The headers that docs/cpp.md names, and those that they include.
set(wanted cli/commands.hpp io/job.hpp model/fit.hpp model/invert.hpp lens/mass_model.hpp blur/blur.hpp
           solve/inversion.hpp search/global_search.hpp)
set(installed)
while(wanted)
  list(POP_FRONT wanted header)
  if(NOT header IN_LIST installed)
    list(APPEND installed ${header})
    set(file ${PROJECT_SOURCE_DIR}/include/lenstile/${header})
    cmake_path(GET header PARENT_PATH folder)
    install(FILES ${file} DESTINATION ${CMAKE_INSTALL_INCLUDEDIR}/lenstile/${folder})
    set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${file})
    file(STRINGS ${file} includes REGEX "^#include \"lenstile/")
    list(TRANSFORM includes REPLACE "^#include \"lenstile/([^\"]+)\".*" "\\1")
    list(APPEND wanted ${includes})
  endif()
endwhile()

# The Python package without its extension, which serves to read results, and a command that runs the plots.
install(DIRECTORY python/lenstile DESTINATION ${data_dir}/python
        FILES_MATCHING PATTERN *.py PATTERN __pycache__ EXCLUDE)
install(PROGRAMS cmake/lenstile-plot.sh TYPE BIN RENAME lenstile-plot)
install(DIRECTORY inputs slurm DESTINATION ${data_dir} USE_SOURCE_PERMISSIONS)
install(DIRECTORY docs TYPE DOC)
install(FILES README.md LICENSE CITATION.cff TYPE DOC)

set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_CONTACT "The lenstile maintainers")
set(CPACK_STRIP_FILES ON)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION science)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_DEPENDS
    "openmpi-bin, python3, python3-astropy, python3-h5py, python3-matplotlib, python3-scipy")
set(CPACK_DEBIAN_PACKAGE_SUGGESTS "libopenmpi-dev")
include(CPack)
