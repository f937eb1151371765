# Without these the newest compiler and C library are taken, and older systems cannot run the result.
c_stdlib:
  - if: linux
    then: sysroot
c_stdlib_version:
  - if: linux
    then: "2.28"
cxx_compiler_version:
  - if: linux
    then: "14"
