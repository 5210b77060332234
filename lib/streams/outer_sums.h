#pragma once

#include "linalg/types.h"

#include <array>

namespace gr::wlidoa
{

//! Part of a spectrogram, as NumPy holds it: channels by rows by bins, with strides in bytes.
struct Cells {
    const char* data;
    std::array<Index, 3> shape, strides;
};

/*!
 * For each run of `width` bins, the sum of x x^H over its cells x, in double precision. `out` takes
 * one row-major matrix after another.
 */
void outer_sums(const Cells& cells, Index width, Complex* out);

} // namespace gr::wlidoa
