#!/usr/bin/env bash
# Builds a package of the committed tree, with the C++ kernels, and leaves it in dist/.
#
#   scripts/package.sh debian    for this release of Debian; installs the tools that it needs
#   scripts/package.sh conda     for the active environment's Python; needs rattler-build
#
# Any further arguments go to dpkg-buildpackage or rattler-build.
set -euo pipefail
source "$(dirname "$0")/_setup.sh"

package_debian() {
    apt_install build-essential cmake debhelper dh-python pybind11-dev python3-dev ||
        fail "a Debian package can only be built on Debian or a derivative, with those tools"
    cp -r packaging/debian .
    printf 'gr-dsk (%s) unstable; urgency=medium\n\n  * Release %s.\n\n -- %s  %s\n' \
        "$version" "$version" "$(sed -n 's/^Maintainer: //p' debian/control)" "$(date -R)" \
        >debian/changelog
    # Debugging symbols take long to compile, and would only be stripped.
    DEB_BUILD_OPTIONS="noautodbgsym ${DEB_BUILD_OPTIONS:-}" DEB_CXXFLAGS_STRIP=-g \
        dpkg-buildpackage --build=binary --no-sign "$@"
    cp ../gr-dsk_*.deb "$root/dist"
    say "To install it: sudo apt install $root/dist/$(basename ../gr-dsk_*.deb)"
}

package_conda() {
    local release
    have rattler-build || fail "this needs rattler-build: conda install -c conda-forge rattler-build"
    release=$(python3 -c 'import sysconfig; print(sysconfig.get_python_version())')
    python3 -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
        fail "gr-dsk needs Python 3.11 or later, and this environment has $release"
    GR_DSK_VERSION=$version rattler-build build --recipe packaging/conda \
        --variant "python=$release" --channel conda-forge --output-dir "$root/dist/conda" "$@"
    say "To install it: conda install -c file://$root/dist/conda -c conda-forge gr-dsk"
}

declare -F "package_${1:-}" >/dev/null || fail "name the package to build: debian or conda"
have git || apt_install git
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
git -C "$root" archive --prefix=gr-dsk/ HEAD | tar -x -C "$work"
mkdir -p "$root/dist"
cd "$work/gr-dsk"
version=$(sed -n 's/^__version__ = "\(.*\)"/\1/p' python/gr_dsk/__init__.py)
"package_$1" "${@:2}"
