// The link's kernels. Compiled once for each instruction set.
#include "gr_dsk/link/interface.h"
// The interface first.
#include "gr_dsk/isa_begin.h"
// Only now what is compiled for that set.
#include "gr_dsk/link/estimation/engine.h"
#include "gr_dsk/link/sync/chirps.h"
#include "gr_dsk/link/sync/peaks.h"
#include "gr_dsk/link/sync/screen.h"
#include "gr_dsk/link/sync/search.h"

namespace gr_dsk::GR_DSK_ISA {
namespace {

template <class Interface, class Made, class... Args>
std::unique_ptr<Interface> make(Args... args) {
    return std::make_unique<Made>(std::forward<Args>(args)...);
}

}  // namespace

LinkKernels link_kernels() {
    return {make<BurstEngine, VectorBurstEngine>,
            make<PilotSearch, VectorPilotSearch>,
            make<UserScreen, VectorUserScreen>,
            make<ChirpScorer, VectorChirpScorer>,
            filter,
            chirp_peaks,
            bit_llrs,
            upsample,
            flatten,
            flat_waveform,
            largest_part,
            count_clipped,
            cell_powers,
            first_above,
            real_dot,
            merge};
}

}  // namespace gr_dsk::GR_DSK_ISA

#include "gr_dsk/isa_end.h"
