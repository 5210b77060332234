cmake_minimum_required(VERSION 3.18)
project(wlidoa-demo LANGUAGES CXX)

find_package(gnuradio-wlidoa REQUIRED)
add_executable(demo demo.cc)
target_link_libraries(demo PRIVATE gnuradio::gnuradio-wlidoa)
