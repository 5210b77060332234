# Eigen picks its vector instructions when it is compiled, so the core is built once a set and the
# package picks a build when it is imported. On 64-bit ARM the generic build already uses NEON.
# ./run builds for this machine alone.
set(instruction_sets generic)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64" AND NOT WLIDOA_SANITIZE)
    if(NOT WLIDOA_IN_PLACE)
        list(APPEND instruction_sets avx2)
    else()
        include(CheckCXXSourceRuns)
        check_cxx_source_runs(
            "int main() { return !(__builtin_cpu_supports(\"avx2\") && __builtin_cpu_supports(\"fma\")); }"
            WLIDOA_HAS_AVX2)
        if(WLIDOA_HAS_AVX2)
            set(instruction_sets avx2)
        endif()
    endif()
endif()
set(instruction_sets ${instruction_sets} PARENT_SCOPE)
set(flags_avx2 -mavx2 -mfma)

# Most of the time goes into Eigen's templates, which the files of one batch instantiate only once.
# -DWLIDOA_BATCHES=OFF compiles each file by itself, for quick rebuilds while you work on one.
option(WLIDOA_BATCHES "Compile the core in a few batches" ON)
set(kernels
    linalg/algebra.cc linalg/products.cc completion/admm.cc
    completion/atomic_norm.cc completion/factors.cc completion/lifting.cc
    completion/noise_ball.cc completion/weighted_lifting.cc
    completion/reweighting.cc completion/toeplitz.cc streams/channel_filter.cc streams/outer_sums.cc)
set(search
    checkpoint.cc manifold/field_of_view.cc manifold/manifold.cc manifold/scan.cc manifold/surroundings.cc
    completion/weights.cc search/adaptive.cc
    search/decomposition.cc model/beam_test.cc model/evidence.cc model/faults.cc model/measurements.cc search/plane_waves.cc
    model/posterior.cc search/projection.cc search/source_search.cc search/frame_solver.cc search/problem.cc
    search/report.cc model/signal_rank.cc search/subspace.cc)

foreach(set IN LISTS instruction_sets)
    add_library(wlidoa_${set} INTERFACE)
    add_library(flags_${set} INTERFACE)
    target_include_directories(flags_${set} INTERFACE . ${PROJECT_SOURCE_DIR}/include)
    target_link_libraries(flags_${set} INTERFACE Eigen3::Eigen)
    target_compile_definitions(flags_${set} INTERFACE EIGEN_MAX_ALIGN_BYTES=64)
    # Inputs are checked to be finite and scaled, so complex products need no NaN recovery.
    target_compile_options(flags_${set} INTERFACE ${flags_${set}} -Wall -Wextra -fno-math-errno
        $<$<CXX_COMPILER_ID:GNU>:-fcx-limited-range> $<$<BOOL:${WLIDOA_WERROR}>:-Werror>)
    target_link_libraries(wlidoa_${set} INTERFACE flags_${set})
    foreach(batch kernels search)
        add_library(${batch}_${set} OBJECT ${${batch}})
        set_target_properties(${batch}_${set} PROPERTIES UNITY_BUILD ${WLIDOA_BATCHES} UNITY_BUILD_BATCH_SIZE 0)
        target_link_libraries(${batch}_${set} PRIVATE flags_${set})
        target_sources(wlidoa_${set} INTERFACE $<TARGET_OBJECTS:${batch}_${set}>)
    endforeach()
    if(NOT WLIDOA_SANITIZE)
        # Of -O3 only the vectoriser pays for its time, and only in the kernels.
        target_compile_options(search_${set} PRIVATE -O2)
        target_compile_options(kernels_${set} PRIVATE -O2 $<$<CXX_COMPILER_ID:GNU>:-ftree-vectorize -fvect-cost-model=dynamic>)
    endif()
endforeach()

if(SKBUILD OR WLIDOA_IN_PLACE OR WLIDOA_SANITIZE)
    return()
endif()

# The library for other C++ programs. The loader takes the AVX2 one by itself where it can run.
include(GNUInstallDirs)
include(CMakePackageConfigHelpers)
foreach(set IN LISTS instruction_sets)
    add_library(shared_${set} SHARED estimator.cc)
    target_link_libraries(shared_${set} PRIVATE wlidoa_${set})
    set_target_properties(shared_${set} PROPERTIES OUTPUT_NAME gnuradio-wlidoa EXPORT_NAME gnuradio-wlidoa
        VERSION ${PROJECT_VERSION} SOVERSION ${PROJECT_VERSION_MAJOR} LIBRARY_OUTPUT_DIRECTORY ${set})
endforeach()
target_compile_features(shared_generic INTERFACE cxx_std_17)
install(TARGETS shared_generic EXPORT library INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
if(TARGET shared_avx2)
    install(TARGETS shared_avx2 LIBRARY DESTINATION ${CMAKE_INSTALL_LIBDIR}/glibc-hwcaps/x86-64-v3 NAMELINK_SKIP)
endif()
install(DIRECTORY ${PROJECT_SOURCE_DIR}/include/ TYPE INCLUDE)
set(config_dir ${CMAKE_INSTALL_LIBDIR}/cmake/gnuradio-wlidoa)
install(EXPORT library NAMESPACE gnuradio:: FILE gnuradio-wlidoaConfig.cmake DESTINATION ${config_dir})
write_basic_package_version_file(gnuradio-wlidoaConfigVersion.cmake COMPATIBILITY AnyNewerVersion)
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/gnuradio-wlidoaConfigVersion.cmake DESTINATION ${config_dir})
