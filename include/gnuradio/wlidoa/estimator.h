#pragma once

#include <complex>
#include <cstddef>
#include <memory>
#include <optional>
#include <stdexcept>
#include <vector>

#define WLIDOA_API __attribute__((visibility("default")))

namespace gr::wlidoa
{

//! As in the Python package. Trust the angles only with `ok`.
enum class Status { ok, no_source, ambiguous, poor_fit, no_signal, invalid_input };

//! The directions found in one frame.
struct Estimate {
    Status status = Status::no_signal;
    //! Ascending, from broadside, and positive toward the end with grid point 0.
    std::vector<double> angles_deg;
    std::vector<double> powers_db; //!< at one sensor, with 0 dB an amplitude of one
    std::vector<double> std_deg;   //!< the standard deviation of each angle
};

//! What the caller knows of a frame.
struct FrameHints {
    std::optional<int> sources = {};      //!< by default they are counted
    std::optional<double> noise_std = {}; //!< of one complex sample; by default inferred
    //! The share of the snapshots that are independent: after a filter, its width over the rate.
    double independent_share = 1;
};

//! Thrown by Estimator::estimate after Estimator::cancel.
class WLIDOA_API Cancelled : public std::runtime_error
{
public:
    Cancelled() : std::runtime_error("the estimate was cancelled") {}
};

/*!
 * The default method, for sensors on some of the points of a uniform line. Make one for an array
 * and give it frame after frame, from any number of threads. Misuse throws std::invalid_argument.
 */
class WLIDOA_API Estimator
{
public:
    //! `elements` has the grid index of each channel, and `spacing` is in wavelengths.
    explicit Estimator(const std::vector<int>& elements, double spacing = 0.5);
    Estimator(Estimator&&) noexcept;
    Estimator& operator=(Estimator&&) noexcept;
    ~Estimator();

    //! `samples` holds one snapshot after another, each with one value a channel.
    Estimate estimate(const std::vector<std::complex<float>>& samples,
                      const FrameHints& hints = {}) const;

    //! Ends the estimates that other threads have under way. Later ones run as usual.
    void cancel();

private:
    struct State;
    std::unique_ptr<State> d_state;
};

} // namespace gr::wlidoa
