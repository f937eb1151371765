#!/usr/bin/env bash
# Installs the committed tree as a user would, outside the checkout and with an empty home folder,
# and runs the demo from each installation. Name the ways to try, or none for all but the last two:
#
#   cmake-private   CMake into a private prefix, register, uninstall
#   wheel sdist     pip, from a wheel and from a source archive built here
#   git             pip, from a local git URL
#   no-compiler     pip with no C++ compiler
#   no-gnuradio     pip with no GNU Radio, on NumPy 1.24 (Python 3.11 only) and on NumPy 2
#   cmake-default   CMake into /usr/local, then uninstall; needs root
#   debian          the Debian package, then purge; needs root
set -euo pipefail
source "$(dirname "$0")/_setup.sh"

install_system_packages
have git || apt_install git
base=$(gnuradio_python)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
git clone --quiet "$root" "$work/source"
cd "$work"

unset PYTHONPATH GRC_BLOCKS_PATH GR_DSK_KERNELS GR_PREFS_PATH XDG_CONFIG_HOME
export PIP_CACHE_DIR=${PIP_CACHE_DIR:-$HOME/.cache/pip}
[[ ! -f $HOME/.config/pip/pip.conf ]] ||
    export PIP_CONFIG_FILE=${PIP_CONFIG_FILE:-$HOME/.config/pip/pip.conf}
CMAKE_BUILD_PARALLEL_LEVEL=${CMAKE_BUILD_PARALLEL_LEVEL:-$(getconf _NPROCESSORS_ONLN)}
export CMAKE_BUILD_PARALLEL_LEVEL

# expect TEXT COMMAND... fails unless the command prints TEXT, whatever its exit status.
expect() {
    local output
    output=$("${@:2}" 2>&1) || true
    [[ $output == *"$1"* ]] || fail "expected '$1' from ${*:2}, which printed: $output"
}
numpy_of() { "$1" -c 'import numpy; print(numpy.__version__, numpy.__file__)'; }

# main_job GR-DSK PYTHON EXAMPLES KERNELS: Companion takes the blocks, and the demo runs.
main_job() {
    expect "$4" "$1" doctor
    quietly "$1" doctor
    expect uplink.grc "$1" examples
    quietly grcc --output "$HOME" "$3/dashboard.grc"
    "$2" "$3/demo.py" --size "${demo_bytes:-10000}"
}

cmake_install() {
    quietly cmake -S source -B build -DGR_DSK_BUILD_KERNELS=ON "$@"
    quietly cmake --build build
    quietly cmake --install build
}

cmake_uninstall() {
    local left
    quietly cmake --build build --target uninstall
    left=$(find "$1"/{bin,lib,share} -name 'gr[-_]dsk' -o -name 'dsk*.yml')
    [[ -z $left ]] || fail "uninstalling left: $left"
    expect "No module named 'gr_dsk'" "$base" -c 'import gr_dsk'
}

way_cmake-private() {
    local prefix="$work/my prefix"
    cmake_install -DCMAKE_INSTALL_PREFIX="$prefix"
    quietly "$prefix/bin/gr-dsk" register
    main_job "$prefix/bin/gr-dsk" "$base" "$prefix/share/gr-dsk/examples" "in use"
    quietly "$prefix/bin/gr-dsk" register --remove
    cmake_uninstall "$prefix"
}

refuse_if_installed() {
    ! "$base" -c 'import gr_dsk' 2>/dev/null || fail "this would remove the gr-dsk that you have"
}

way_cmake-default() {
    refuse_if_installed
    cmake_install -UCMAKE_INSTALL_PREFIX
    main_job /usr/local/bin/gr-dsk "$base" /usr/local/share/gr-dsk/examples "in use"
    cmake_uninstall /usr/local
}

way_debian() {
    refuse_if_installed
    quietly source/scripts/package.sh debian
    quietly apt-get install --yes --no-install-recommends ./source/dist/gr-dsk_*.deb
    main_job /usr/bin/gr-dsk /usr/bin/python3 /usr/share/gr-dsk/examples "in use"
    quietly apt-get purge --yes gr-dsk
    expect "No module named 'gr_dsk'" "$base" -c 'import gr_dsk'
}

# with_pip REQUIREMENT KERNELS
with_pip() {
    quietly "$base" -m venv --clear --system-site-packages env
    quietly env/bin/pip install "$1"
    [[ $(numpy_of env/bin/python) == "$(numpy_of "$base")" ]] || fail "pip replaced NumPy"
    [[ -f env/share/gnuradio/grc/blocks/dsk_receiver.block.yml ]] ||
        fail "the blocks are not where a GNU Radio in the same environment would look"
    quietly env/bin/gr-dsk register
    main_job env/bin/gr-dsk env/bin/python "$(echo env/lib/*/site-packages/gr_dsk/examples)" "$2"
    quietly env/bin/gr-dsk register --remove
    quietly env/bin/pip uninstall --yes gr-dsk
    expect "No module named 'gr_dsk'" env/bin/python -c 'import gr_dsk'
}

build_archives() {
    [[ -d dist ]] && return
    quietly "$base" -m venv builder
    quietly builder/bin/pip install build
    quietly builder/bin/python -m build --sdist --wheel --outdir dist source
}

way_wheel() {
    build_archives
    with_pip dist/*.whl "in use"
}

way_sdist() {
    build_archives
    with_pip dist/*.tar.gz "in use"
}

way_git() { with_pip "git+file://$work/source" "in use"; }

# The PATH has every program but the compilers. NumPy is slow, so the files are short.
way_no-compiler() {
    mkdir bin
    ln -s /usr/bin/* bin
    rm -f bin/{cc,c++,c89*,c99*,clang*} bin/*{gcc,g++}*
    (
        unset CC CXX
        PATH=$work/bin CXX=$work/bin/c++ demo_bytes=300 with_pip "$work/source" "runs on NumPy"
    )
}

way_no-gnuradio() {
    local numpy
    build_archives
    for numpy in 1.24 2; do
        quietly "$base" -m venv --clear env
        quietly env/bin/pip install "numpy==$numpy.*"
        quietly env/bin/pip install dist/*.whl
        [[ $(numpy_of env/bin/python) == "$numpy".* ]] || fail "pip replaced NumPy $numpy"
        expect "apt install gnuradio" env/bin/python -c 'import gr_dsk.blocks'
        expect "apt install gnuradio" env/bin/gr-dsk tx source/LICENSE out.cf32
        env/bin/gr-dsk sim --users 8 --snr 6 --frames 50 --seed 1
    done
}

(($#)) || set -- cmake-private wheel sdist git no-compiler no-gnuradio
for way in "$@"; do
    declare -F "way_$way" >/dev/null || fail "no way called '$way'; they are listed at the top of $0"
done
for way in "$@"; do
    say "Trying: $way"
    export HOME=$work/home-$way
    mkdir -p "$HOME"
    "way_$way"
done
say "These installed and ran: $*"
