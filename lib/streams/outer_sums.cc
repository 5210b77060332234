#include "streams/outer_sums.h"
#include "linalg/lanes.h"

#include <cstring>

namespace gr::wlidoa
{

void outer_sums(const Cells& cells, Index width, Complex* out)
{
    const auto [channels, rows, bins] = cells.shape;
    require(width >= 1 && bins % width == 0, "width must divide the number of bins");
    LaneMatrix values(rows * width, channels);
    for (Index first = 0; first < bins; first += width, out += channels * channels) {
        for (Index m = 0; m < channels; ++m) {
            auto* lanes = reinterpret_cast<double*>(values.col(m));
            size_t n = 0;
            for (Index row = 0; row < rows; ++row) {
                const char* cell = cells.data + m * cells.strides[0] + row * cells.strides[1] +
                                   first * cells.strides[2];
                for (Index bin = 0; bin < width; ++bin, ++n, cell += cells.strides[2]) {
                    float parts[2];
                    std::memcpy(parts, cell, sizeof parts);
                    double* real = lanes + 2 * n - n % lane_width;
                    real[0] = parts[0];
                    real[lane_width] = parts[1];
                }
            }
        }
        for (Index i = 0; i < channels; ++i)
            for (Index j = 0; j <= i; ++j)
                out[j * channels + i] = std::conj(
                    out[i * channels + j] = dot(values.col(j), values.col(i), values.lanes()));
    }
}

} // namespace gr::wlidoa
