// The front end's kernels. Compiled once for each instruction set.
#include "gr_dsk/link/front_end/interface.h"
// The interface first.
#include "gr_dsk/isa_begin.h"
// Only now what is compiled for that set.
#include "gr_dsk/link/front_end/antennas.h"
#include "gr_dsk/link/front_end/excision.h"
#include "gr_dsk/link/front_end/survey.h"

namespace gr_dsk::GR_DSK_ISA {

FrontEndKernels front_end_kernels() {
    return {survey, steps_up, keep_interference, covariance, mix, diagonalise};
}

}  // namespace gr_dsk::GR_DSK_ISA

#include "gr_dsk/isa_end.h"
