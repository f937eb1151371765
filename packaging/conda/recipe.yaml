# For rattler-build. scripts/package.sh supplies the version, and the Python to build for.
package:
  name: gr-dsk
  version: ${{ env.get("GR_DSK_VERSION") }}

source:
  path: ../..

build:
  number: 0
  script:
    - cmake -B build -G Ninja $CMAKE_ARGS -DCMAKE_INSTALL_PREFIX="$PREFIX" -DPython_EXECUTABLE="$PYTHON" -DGR_DSK_BUILD_KERNELS=ON
    - cmake --build build --parallel "$CPU_COUNT"
    - cmake --install build --strip

requirements:
  build:
    - ${{ compiler("cxx") }}
    - ${{ stdlib("c") }}
    - cmake >=3.18
    - ninja
  # The kernels link against neither GNU Radio nor NumPy, so the package is tied to no build of them.
  host:
    - python
    - pybind11 >=2.12  # the first that reads NumPy 2's arrays
  run:
    - python
    - gnuradio >=3.10
    - matplotlib-base >=3.6
    - numpy >=1.24
    - pyzmq
    - scipy >=1.10
    - threadpoolctl >=3.1
    - tqdm >=4.64

tests:
  - script:
      - python -c "import gr_dsk._kernels"
      - gr-dsk doctor
      - python "$PREFIX/share/gr-dsk/examples/demo.py" --size 10000

about:
  summary: Doppler shift keying for GNU Radio
  license: GPL-3.0-or-later
  license_file: LICENSE
