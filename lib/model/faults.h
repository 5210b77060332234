#pragma once

#include "model/evidence.h"

namespace gr::wlidoa
{

enum class FaultKind { none, dead, gain, phase, swapped };

//! What would be wrong with one channel, or two, and the likeliest hypothesis if that is so.
struct Fault {
    FaultKind kind = FaultKind::none;
    Index sensor = 0, other = 0;
    Hypothesis hypothesis;      //!< its evidence compares with that of the sound array's
    double rivals = impossible; //!< the log evidence of all others
};

//! The likeliest fault, if each of the first `signals` is one plane wave.
Fault likeliest_fault(const Measurements& measurements, Index signals);

} // namespace gr::wlidoa
