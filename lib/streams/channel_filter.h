#pragma once

#include <complex>
#include <cstddef>

namespace gr::wlidoa
{

/*!
 * A short filter of real taps and one complex gain, as a calibration needs for each channel:
 *
 *     out[n] = gain * sum over k of taps[k] in[n + k]
 *
 * `in` holds count + length - 1 samples.
 */
void filter_channel(const std::complex<float>* in, const float* taps, size_t length,
                    std::complex<float> gain, std::complex<float>* out, size_t count);

} // namespace gr::wlidoa
