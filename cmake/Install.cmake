# What is installed where. What GNU Radio reads goes below the prefix, which for a wheel is the
# environment's, so a GNU Radio with the same prefix finds it. To a wheel, pip adds the Python
# files and the command.

if(SKBUILD)
    set(package_dir gr_dsk)
    set(gnuradio_dir "${SKBUILD_DATA_DIR}/share/gnuradio")
    set(examples_dir gr_dsk/examples)
else()
    execute_process(
        COMMAND "${Python_EXECUTABLE}" "${CMAKE_CURRENT_LIST_DIR}/python_dir.py"
            "${CMAKE_INSTALL_PREFIX}"
        OUTPUT_VARIABLE python_dir OUTPUT_STRIP_TRAILING_WHITESPACE)
    # The name by which packagers set this for every GNU Radio module.
    set(GR_PYTHON_DIR "" CACHE STRING "Where Python packages go; empty to ask the interpreter")
    if(GR_PYTHON_DIR)
        set(python_dir "${GR_PYTHON_DIR}")
    endif()
    set(package_dir "${python_dir}/gr_dsk")
    set(gnuradio_dir share/gnuradio)
    set(examples_dir share/gr-dsk/examples)

    install(DIRECTORY python/gr_dsk/ DESTINATION "${package_dir}"
        PATTERN __pycache__ EXCLUDE PATTERN "*.so" EXCLUDE)
    configure_file(cmake/gr-dsk.in launcher/gr-dsk @ONLY)
    install(PROGRAMS "${PROJECT_BINARY_DIR}/launcher/gr-dsk" DESTINATION bin)
    install(FILES README.md CHANGELOG.md LICENSE DESTINATION share/doc/gr-dsk)
    install(DIRECTORY docs DESTINATION share/doc/gr-dsk)
    add_custom_target(uninstall COMMAND "${CMAKE_COMMAND}"
        "-DMANIFEST=${PROJECT_BINARY_DIR}/install_manifest.txt"
        -P "${CMAKE_CURRENT_LIST_DIR}/Uninstall.cmake" VERBATIM)
    message(STATUS "gr-dsk: installs to ${CMAKE_INSTALL_PREFIX}, the package to ${package_dir}")
endif()

if(TARGET _kernels)
    install(TARGETS _kernels LIBRARY DESTINATION "${package_dir}")
endif()
install(FILES MANIFEST.yml DESTINATION "${gnuradio_dir}/manifests/dsk"
    RENAME "MANIFEST-${PROJECT_VERSION}.yml")
install(DIRECTORY grc/ DESTINATION "${gnuradio_dir}/grc/blocks" FILES_MATCHING PATTERN "*.yml")
if(NOT SKBUILD)
    # Unlike pip, CMake keeps the sources' times, and Companion takes a file older than its cache
    # as unchanged.
    install(CODE "
        file(GLOB files \"\$ENV{DESTDIR}\${CMAKE_INSTALL_PREFIX}/${gnuradio_dir}/grc/blocks/dsk*.yml\")
        file(TOUCH_NOCREATE \${files})")
endif()
install(DIRECTORY examples/ DESTINATION "${examples_dir}" USE_SOURCE_PERMISSIONS
    PATTERN __pycache__ EXCLUDE)
