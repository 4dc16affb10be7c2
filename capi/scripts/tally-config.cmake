# find_package(tally) gives the imported targets tally::tally, the shared library, and tally::static.
# Paths start from this file, so the installation may be moved.

if(tally_FIND_COMPONENTS)
  set(tally_FOUND FALSE)
  set(tally_NOT_FOUND_MESSAGE "tally has no components: link tally::tally or tally::static")
  return()
endif()
if(TARGET tally::tally)
  return()
endif()

get_filename_component(_tally_lib "${CMAKE_CURRENT_LIST_DIR}/../.." ABSOLUTE)
get_filename_component(_tally_include "${_tally_lib}/@INCLUDE@" ABSOLUTE)
if(NOT EXISTS "${_tally_include}/tally.h")
  # It was found through a link, such as the one from /lib to /usr/lib.
  get_filename_component(_tally_lib "${_tally_lib}" REALPATH)
  get_filename_component(_tally_include "${_tally_lib}/@INCLUDE@" ABSOLUTE)
endif()

add_library(tally::tally SHARED IMPORTED)
set_target_properties(tally::tally PROPERTIES
  IMPORTED_LOCATION "${_tally_lib}/libtally.so.@VERSION@"
  IMPORTED_SONAME "libtally.so.@MAJOR@")

add_library(tally::static STATIC IMPORTED)
set_target_properties(tally::static PROPERTIES
  IMPORTED_LOCATION "${_tally_lib}/libtally.a"
  INTERFACE_LINK_LIBRARIES "@LIBRARIES@")

set_target_properties(tally::tally tally::static PROPERTIES
  INTERFACE_INCLUDE_DIRECTORIES "${_tally_include}"
  INTERFACE_COMPILE_DEFINITIONS "@DEFINITION@")

unset(_tally_lib)
unset(_tally_include)
