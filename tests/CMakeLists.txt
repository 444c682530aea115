find_package(GTest REQUIRED)
file(GLOB sources CONFIGURE_DEPENDS unit/*.cpp)
add_executable(unit_tests ${sources})
target_include_directories(unit_tests PRIVATE ${PROJECT_SOURCE_DIR}/src)
target_link_libraries(unit_tests PRIVATE lenstile GTest::gtest nlohmann_json::nlohmann_json)
# The tests' own code is light, and optimising it would take longer than running it.
target_compile_options(unit_tests PRIVATE -O0)
target_compile_definitions(unit_tests PRIVATE _GLIBCXX_ASSERTIONS)

add_test(NAME unit COMMAND unit_tests --gtest_brief=1)
foreach(ranks 2 3 5)
  add_test(NAME unit_on_${ranks}_ranks
           COMMAND ${PROJECT_SOURCE_DIR}/scripts/mpirun_local.sh -n ${ranks}
                   $<TARGET_FILE:unit_tests> --gtest_brief=1 --gtest_filter=Distributed*)
endforeach()

# Only compiled here, to keep them in the linters' view; tests/cli builds them against an installed copy.
add_library(consumer OBJECT consumer/main.cpp consumer/fitter.cpp)
target_link_libraries(consumer PRIVATE lenstile)
set_target_properties(consumer PROPERTIES UNITY_BUILD OFF)

add_library(inject_fault MODULE faults/inject.cpp)
target_link_libraries(inject_fault PRIVATE MPI::MPI_CXX)

add_executable(marginal_error EXCLUDE_FROM_ALL ${PROJECT_SOURCE_DIR}/benchmarks/marginal_error.cpp)
target_include_directories(marginal_error PRIVATE ${PROJECT_SOURCE_DIR}/src)
target_link_libraries(marginal_error PRIVATE lenstile)
