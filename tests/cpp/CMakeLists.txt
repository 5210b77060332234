# Eigen's own checks stay on, so an index out of range or a forbidden allocation aborts.
target_compile_definitions(flags_generic INTERFACE EIGEN_RUNTIME_NO_MALLOC)
target_compile_options(flags_generic INTERFACE -O1 -g1 -fsanitize=address,undefined -fno-sanitize-recover=all)
target_link_options(flags_generic INTERFACE -fsanitize=address,undefined)

find_package(GTest REQUIRED)
add_executable(core_test core_test.cc ${PROJECT_SOURCE_DIR}/lib/estimator.cc)
target_link_libraries(core_test PRIVATE wlidoa_generic GTest::gtest_main)
