cmake_minimum_required(VERSION 3.18...3.31)

file(STRINGS python/gr_dsk/__init__.py version_line REGEX "^__version__")
string(REGEX MATCH "[0-9]+\\.[0-9]+\\.[0-9]+" version "${version_line}")
# No language yet: without a compiler the module still installs, and runs on NumPy.
project(gr-dsk VERSION ${version} LANGUAGES NONE)
# Nothing links against GNU Radio, so there is no call to find_package(Gnuradio). Keep those words:
# gr_modtool recognises a module by them.

set(GR_DSK_BUILD_KERNELS AUTO CACHE STRING "Build the C++ kernels: ON, OFF, or AUTO (if possible)")
set_property(CACHE GR_DSK_BUILD_KERNELS PROPERTY STRINGS AUTO ON OFF)
option(GR_DSK_SANITIZE "Build the kernels with AddressSanitizer and UBSan" OFF)
if(NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
    set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)

include(cmake/Interpreter.cmake)
include(cmake/Kernels.cmake)
include(cmake/Install.cmake)
if(NOT SKBUILD)
    enable_testing()
    include(cmake/Tests.cmake)
endif()
