# The upper end stays below 3.30, under whose policies find_package(Gnuradio) fails.
cmake_minimum_required(VERSION 3.18...3.26)
project(gr-wlidoa VERSION 0.1.0 LANGUAGES CXX C)

option(WLIDOA_IN_PLACE "Put the extension into the source tree, as ./run does" OFF)
option(WLIDOA_WERROR "Treat compiler warnings as errors" OFF)
option(WLIDOA_SANITIZE "Build only the C++ tests, under the address and UB sanitizers" OFF)

if(NOT CMAKE_BUILD_TYPE AND NOT WLIDOA_SANITIZE)
    set(CMAKE_BUILD_TYPE Release)
endif()
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_VISIBILITY_INLINES_HIDDEN ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
# pybind11 would turn it on: minutes more to build, for thin bindings.
set(CMAKE_INTERPROCEDURAL_OPTIMIZATION OFF)

find_package(Eigen3 QUIET NO_MODULE)
if(NOT Eigen3_FOUND OR Eigen3_VERSION VERSION_LESS 3.4)
    message(FATAL_ERROR "Eigen 3.4 or later is missing. On Debian: apt-get install libeigen3-dev")
endif()

add_subdirectory(lib)
if(WLIDOA_SANITIZE)
    add_subdirectory(tests/cpp)
    return()
endif()

if(SKBUILD)
    if(SKBUILD_STATE MATCHES "editable")
        message(FATAL_ERROR "pip install -e would hide the rest of the gnuradio package. Use ./run, or leave out -e.")
    endif()
    set(GR_PYTHON_DIR .)
    set(data_dir ${SKBUILD_DATA_DIR}/share)
    set(scripts_dir ${SKBUILD_SCRIPTS_DIR})
elseif(NOT WLIDOA_IN_PLACE)
    find_package(Gnuradio 3.10 REQUIRED)
    include(GrPython)
    # Otherwise the next search may find another Python than GNU Radio's, such as pyenv's.
    set(Python_EXECUTABLE ${PYTHON_EXECUTABLE})
    set(data_dir share)
    set(scripts_dir bin)
endif()
find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 2.9 CONFIG REQUIRED)

# No gnuradio/__init__.py is installed: it would hide GNU Radio's own.
set(package_dir ${GR_PYTHON_DIR}/gnuradio/wlidoa)
add_subdirectory(python/wlidoa/bindings)
if(WLIDOA_IN_PLACE)
    return()
endif()

install(DIRECTORY python/wlidoa/ DESTINATION ${package_dir}
    FILES_MATCHING PATTERN "*.py" REGEX "/page/[^/]+$" PATTERN "__pycache__" EXCLUDE)
install(DIRECTORY grc apps DESTINATION ${package_dir}/share
    FILES_MATCHING PATTERN "*.yml" PATTERN "*.grc" PATTERN "__pycache__" EXCLUDE)
install(DIRECTORY grc/ DESTINATION ${data_dir}/gnuradio/grc/blocks FILES_MATCHING PATTERN "*.yml")

# The command must start under the Python that has the module. pip fills in a bare "python".
if(SKBUILD)
    set(interpreter python)
else()
    set(interpreter ${Python_EXECUTABLE})
endif()
file(READ apps/wlidoa command)
string(REPLACE "/usr/bin/env python3" "${interpreter}" command "${command}")
file(WRITE ${PROJECT_BINARY_DIR}/wlidoa "${command}")
install(PROGRAMS ${PROJECT_BINARY_DIR}/wlidoa DESTINATION ${scripts_dir})
if(SKBUILD)
    return()
endif()

install(FILES MANIFEST.yml DESTINATION share/gnuradio/manifests/wlidoa RENAME MANIFEST-${PROJECT_VERSION}.yml)
add_custom_target(uninstall VERBATIM COMMAND ${CMAKE_COMMAND}
    -DMANIFEST=${PROJECT_BINARY_DIR}/install_manifest.txt -P ${PROJECT_SOURCE_DIR}/cmake/uninstall.cmake)

# One test for each folder of tests. They go through ./run, which provides pytest and whatever else they need.
enable_testing()
file(GLOB test_files RELATIVE ${PROJECT_SOURCE_DIR}/tests tests/*/test_*.py)
list(TRANSFORM test_files REPLACE "/.*" "" OUTPUT_VARIABLE test_folders)
list(REMOVE_DUPLICATES test_folders)
foreach(folder IN LISTS test_folders)
    add_test(NAME ${folder} COMMAND ${PROJECT_SOURCE_DIR}/run test tests/${folder})
endforeach()
file(GLOB package_tests tests/test_*.py)
add_test(NAME package COMMAND ${PROJECT_SOURCE_DIR}/run test ${package_tests})
add_test(NAME core COMMAND ${PROJECT_SOURCE_DIR}/run sanitize)
# Each uses several cores by itself.
set_tests_properties(${test_folders} package core PROPERTIES RUN_SERIAL ON)
