#include "streams/channel_filter.h"
#include "linalg/lanes.h"

#include <cstring>

namespace gr::wlidoa
{

// VOLK's dot product would add up a register for every sample. Here each holds several sums.
void filter_channel(const std::complex<float>* in, const float* taps, size_t length,
                    std::complex<float> gain, std::complex<float>* out, size_t count)
{
    typedef float Samples __attribute__((vector_size(sizeof(Reals))));
    constexpr size_t width = lane_width, registers = 8;
    Samples turn;
    for (size_t i = 0; i < 2 * width; ++i)
        turn[i] = i % 2 ? gain.imag() : -gain.imag();
    size_t n = 0;
    for (; n + registers * width <= count; n += registers * width) {
        Samples sums[registers] = {}, part;
        for (size_t k = 0; k < length; ++k) {
#pragma GCC unroll 8
            for (size_t r = 0; r < registers; ++r) {
                std::memcpy(&part, in + n + k + r * width, sizeof part);
                sums[r] += taps[k] * part;
            }
        }
#pragma GCC unroll 8
        for (size_t r = 0; r < registers; ++r) {
#pragma GCC unroll 8
            for (size_t i = 0; i < 2 * width; ++i)
                part[i] = sums[r][i ^ 1];
            part = gain.real() * sums[r] + turn * part;
            std::memcpy(static_cast<void*>(out + n + r * width), &part, sizeof part);
        }
    }
    for (; n < count; ++n) {
        std::complex<float> total = 0;
        for (size_t k = 0; k < length; ++k)
            total += taps[k] * in[n + k];
        out[n] = gain * total;
    }
}

} // namespace gr::wlidoa
