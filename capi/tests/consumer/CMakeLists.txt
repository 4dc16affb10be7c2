# A user's project. `capi/test-system` copies it out of the checkout with its two sources.
cmake_minimum_required(VERSION 3.16)
project(consumer C CXX)

find_package(PkgConfig REQUIRED)
find_package(Threads REQUIRED)
pkg_check_modules(tally REQUIRED IMPORTED_TARGET tally)

add_executable(list list.c)
target_link_libraries(list PRIVATE PkgConfig::tally Threads::Threads)

add_executable(handle handle.cpp)
target_compile_features(handle PRIVATE cxx_std_17)
target_link_libraries(handle PRIVATE PkgConfig::tally)
