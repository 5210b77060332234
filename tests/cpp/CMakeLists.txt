# Eigen's own checks stay on, so an index out of range or a forbidden allocation aborts.
target_compile_definitions(wlidoa_generic PUBLIC EIGEN_RUNTIME_NO_MALLOC)
target_compile_options(wlidoa_generic PUBLIC -O1 -g1 -fsanitize=address,undefined -fno-sanitize-recover=all)
target_link_options(wlidoa_generic PUBLIC -fsanitize=address,undefined)

find_package(GTest REQUIRED)
add_executable(core_test core_test.cc)
target_link_libraries(core_test PRIVATE wlidoa_generic GTest::gtest_main)
