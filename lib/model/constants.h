#pragma once

#include "linalg/types.h"

#include <array>

// Every number that the default method chooses. docs/reference/method.md has the model that they
// belong to.
namespace gr::wlidoa::prior
{

// Noise

//! The log of a receiver's noise power lies within about this of the others'.
inline constexpr double noise_spread = 0.5;
//! At least this share of the noise is the receivers' own, which keeps its covariance invertible.
inline constexpr double own_noise = 0.03;
//! Element errors and coupling bend the covariance of ambient noise by about this much.
inline constexpr double ambient_error = 0.08;
//! How often an eigenvalue of noise may pass for a signal.
inline constexpr double false_signal = 0.003;
//! From this many snapshots a sensor, the weak eigenvalues are taken for noise and left out.
inline constexpr int long_record = 4;

// The array's errors, as relative rms values

//! Real arrays lie between these, with every factor as likely as any other.
inline constexpr double least_error = 0.02;
inline constexpr double most_error = 0.33;
//! An array that was calibrated at all seldom has more than this, in gain or in phase.
inline constexpr double usual_error = most_error / 2;
//! Errors in phase alone, as unequal cables give, go on up to this size, at these odds.
inline constexpr double worst_error = 0.65, bad_cables = 0.1;
//! The odds that the antennas couple about as strongly as dipoles do.
inline constexpr double coupled = 0.1;
//! The share of arrays that are better still, as simulated ones are.
inline constexpr double ideal_array = 0.15;
//! Single-precision samples carry this much.
inline constexpr double rounding_error = 1e-6;
//! The phase's share of the errors' power, and how likely that share is.
inline constexpr std::array<std::array<double, 2>, 5> phase_shares{
    {{0.04, 0.12}, {0.2, 0.1}, {0.5, 0.45}, {0.93, 0.18}, {0.997, 0.15}}};
//! Errors that are smooth along the array scatter up to this multiple of their power from a source
//! into a wave nearby: within about so many beams.
inline constexpr double scatter = 4;
inline constexpr double scatter_beams = 3;

// The scene, as odds

//! Of one more wave than there are independent signals: an echo, or any wave in one snapshot.
inline constexpr double echo = 0.15;
//! A wave's share of the power has a density that follows this power of the share.
inline constexpr double power_slope = 0.25;
//! That two waves carry independent signals.
inline constexpr double independent = 3;
//! That a source is spread, by motion, bandwidth or scatterers.
inline constexpr double spread = 0.3;
//! The most of its power that a spread source has outside its mean wave.
inline constexpr double most_spread = 0.04;
//! That a weak signal is no plane wave, but a spur.
inline constexpr double spur = 0.1;
//! That a strong signal is no plane wave, as on an array without calibration.
inline constexpr double no_wave = 0.005;
//! That one channel is dead, has jumped in phase, or is swapped with another.
inline constexpr double fault = 0.03;
//! That the user's word on the count, or on the array's errors, is right.
inline constexpr double told = 20;

// The report

//! A direction is reported if this much of the posterior has a source within so many beams of it.
inline constexpr double confidence = 0.9;
inline constexpr double near_beams = 1.0 / 3;
//! The log odds that the completion gives back to each wave, since it needs no proof of it.
inline constexpr double completion_credit = 2.5;
//! Hypotheses whose log evidence is this far below the best's are not followed up.
inline constexpr double hopeless = 15;

} // namespace gr::wlidoa::prior

namespace gr::wlidoa::effort
{

//! Fits kept of each count.
inline constexpr size_t pool_size = 8;
//! Fits this many beams apart are one.
inline constexpr double same_beams = 0.15;
//! A wave is split into two that are this many beams apart. Closer waves may hide further ones.
inline constexpr double split_beams = 0.5;
//! A polish during the search ends when a step gains less than this share of the residual.
inline constexpr double tolerance = 2e-3;
//! Fits and starts of each count that the last, wide search tries.
inline constexpr Index wide_breadth = 5;
//! With no more waves than this, the wide search finds every fit without the completion's help.
inline constexpr Index few_waves = 4;
//! Up to this many sensors, coupling can pass for echoes and is weighed against them.
inline constexpr Index few_sensors = 16;
//! Past this many sensors the first start is seldom poor, and further ones would cost the most.
inline constexpr Index many_sensors = 48;
//! A fit that leaves so many complex values to be checked against, and no more than a real array's
//! errors, ends the search when a further stage does not change it.
inline constexpr double spare_values = 10;
//! If each signal is one wave to within this, no echo, spread or faulty channel is looked for.
inline constexpr double plain_error = 0.1;

//! Reweighting starts at this share of the largest singular value, and shrinks it every round.
inline constexpr double first_epsilon = 0.3, epsilon_shrink = 0.6;
//! The search takes new starts from the completion after each stage of so many rounds.
inline constexpr int rounds = 3, stages = 6;
//! Singular values above this share of the largest may be waves.
inline constexpr double rank_floor = 0.1;
//! The completion proposes every count up to so many past the best so far.
inline constexpr Index lookahead = 14;
//! The ADMM's iterations, when it gives reweighting a second start.
inline constexpr int admm_iterations = 100;

} // namespace gr::wlidoa::effort
