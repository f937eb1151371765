# Adds the target `_kernels` if this machine can build it.

if(NOT GR_DSK_BUILD_KERNELS)
    return()
endif()

include(CheckLanguage)
check_language(CXX)
set(lacking "")
if(NOT CMAKE_CXX_COMPILER)
    set(lacking "a C++ compiler (Debian: g++)")
    # Look again next time, when one may have been installed.
    unset(CMAKE_CXX_COMPILER CACHE)
else()
    enable_language(CXX)
    if(NOT Python_Development.Module_FOUND)
        set(lacking "Python's headers (Debian: python3-dev)")
    else()
        execute_process(COMMAND "${Python_EXECUTABLE}" -m pybind11 --cmakedir
            OUTPUT_VARIABLE pybind11_hint OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
        # An older pybind11 cannot read NumPy 2's arrays, so the kernels would refuse to load.
        gr_dsk_imports(has_numpy_2 "${Python_EXECUTABLE}" numpy.strings) # new in 2.0
        if(has_numpy_2)
            set(oldest 2.12)
            set(source "for NumPy 2: pip install pybind11")
        else()
            set(oldest 2.10)
            set(source "Debian: pybind11-dev")
        endif()
        find_package(pybind11 ${oldest} CONFIG QUIET HINTS "${pybind11_hint}")
        if(NOT pybind11_FOUND)
            set(lacking "pybind11 ${oldest} or later (${source})")
        endif()
    endif()
endif()

if(NOT lacking)
    add_subdirectory(lib)
elseif(GR_DSK_BUILD_KERNELS STREQUAL AUTO)
    message(WARNING "The C++ kernels need ${lacking}. Without them gr-dsk works, far more slowly.")
else()
    message(FATAL_ERROR "The C++ kernels need ${lacking}.")
endif()
