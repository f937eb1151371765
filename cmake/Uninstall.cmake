# Removes the files listed in MANIFEST, their bytecode, and the folders of ours that this empties.

if(NOT EXISTS "${MANIFEST}")
    message(FATAL_ERROR "Nothing was installed from this build folder: ${MANIFEST} is missing.")
endif()

file(STRINGS "${MANIFEST}" files ENCODING UTF-8)
foreach(file IN LISTS files)
    set(file "$ENV{DESTDIR}${file}")
    message(STATUS "Removing: ${file}")
    file(REMOVE "${file}")
    if(EXISTS "${file}")
        message(FATAL_ERROR "Cannot remove ${file}. If you installed with sudo, use it here too.")
    endif()

    # A gr_dsk folder left behind would still import, as an empty namespace package.
    get_filename_component(folder "${file}" DIRECTORY)
    while(folder MATCHES "/gr_dsk(/|$)|/share/(doc/)?gr-dsk(/|$)|/manifests/dsk$")
        file(REMOVE_RECURSE "${folder}/__pycache__")
        file(GLOB left "${folder}/*")
        if(left)
            break()
        endif()
        file(REMOVE_RECURSE "${folder}")
        get_filename_component(folder "${folder}" DIRECTORY)
    endwhile()
endforeach()
