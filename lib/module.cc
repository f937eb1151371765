// The Python module gr_dsk._kernels.
#include <map>

#include "arguments.h"

namespace gr_dsk {
namespace {

// Those that this processor can run.
std::map<std::string, Kernels> instruction_sets() {
    std::map<std::string, Kernels> sets = {{"baseline", {Isa::kBaseline}}};
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
        sets["avx2"] = {Isa::kAvx2};
    }
    if (__builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl")) {
        sets["avx512"] = {Isa::kAvx512};
    }
#endif
    return sets;
}

// Before 2.12, pybind11 misreads the arrays of NumPy 2, and says nothing.
void require_matching_numpy() {
#if PYBIND11_VERSION_MAJOR == 2 && PYBIND11_VERSION_MINOR < 12
    if (py::module_::import("numpy").attr("__version__").cast<std::string>()[0] != '1') {
        throw py::import_error(
            "these kernels were built with a pybind11 that is too old for NumPy 2: build them "
            "again with pybind11 2.12 or later");
    }
#endif
}

}  // namespace
}  // namespace gr_dsk

PYBIND11_MODULE(_kernels, module) {
    using namespace gr_dsk;
    require_matching_numpy();
    module.doc() = "The inner loops of gr_dsk. Each has a NumPy twin, which documents it.";
    py::class_<Kernels> kernels(module, "Kernels");
    bind_channel(module, kernels);
    bind_detection(module, kernels);
    bind_coding(module, kernels);
    bind_link(module, kernels);
    bind_front_end(module, kernels);
    bind_receiver(module, kernels);
    module.def("instruction_sets", instruction_sets);
}
