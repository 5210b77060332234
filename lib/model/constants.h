#pragma once

#include "linalg/types.h"

#include <array>
#include <string>

// Every number that the default method chooses. The equations are those of docs/reference/model.md.
namespace gr::wlidoa
{

//! The one part of the method that `wlidoa bench ablation` has switched off, for the whole process.
inline std::string ablated;

inline bool uses(const char* part)
{
    return ablated.empty() || ablated != part;
}

//! Keeps a divisor, or the argument of a log, above zero.
inline constexpr double tiny = 1e-300;

inline constexpr double square(double value)
{
    return value * value;
}

} // namespace gr::wlidoa

namespace gr::wlidoa::prior
{

// The noise, equation (2)

//! From this many snapshots a sensor, the weak eigenvalues are taken for noise and left out.
inline constexpr int long_record = 4;
//! The log of a receiver's noise power lies within about this of the others'.
inline constexpr double noise_spread = 0.5;
//! The log of the greatest ratio of noise powers between sound receivers, and of a faulty one's.
inline constexpr double noise_range = 4 * noise_spread, faulty_noise = 6 * noise_spread;
//! At least this share of the noise is the receivers' own, which keeps its covariance invertible.
inline constexpr double own_noise = 0.03;
//! Element errors and coupling bend the covariance of ambient noise by about this much.
inline constexpr double ambient_error = 0.08;
//! How often an eigenvalue of noise may pass for a signal.
inline constexpr double false_signal = 0.003;
//! How often a beam of white noise may.
inline constexpr double false_beam = 0.0025;
//! Ambient noise that is fitted takes up a part of any beam, so the test is then less strict. It is
//! less strict still if the noise is given, since that is said of white noise.
inline constexpr double false_ambient_beam = 0.006, false_beam_given_noise = 0.03;

// The likelihood, (7) to (9)

//! The greatest standard deviation of a peak.
inline constexpr double widest_peak_beams = 0.5;
//! The phase's share f of the errors' power, and its probability.
inline constexpr std::array<std::array<double, 2>, 5> phase_shares{
    {{0.04, 0.12}, {0.2, 0.1}, {0.5, 0.45}, {0.93, 0.18}, {0.997, 0.15}}};
//! The odds that two paths carry independent signals.
inline constexpr double independent = 3;
//! The directions' own errors raise those of the amplitudes by about this factor in power.
inline constexpr double amplitude_blur = 2;

// The array's errors as relative rms values, (10)

//! Real arrays lie between these, with every factor as likely as any other.
inline constexpr double least_error = 0.02, most_error = 0.33;
//! At twice the power of `most_error`, the log density has fallen by this.
inline constexpr double error_tail = 3;
//! An array that was calibrated at all seldom has more than this, in gain or in phase.
inline constexpr double usual_error = most_error / 2;
//! Errors in phase alone, as unequal cables give, go on up to this size, at these odds.
inline constexpr double worst_error = 0.65, bad_cables = 0.1;
//! The share of arrays that are better than `least_error`, as simulated ones are.
inline constexpr double ideal_array = 0.15;
//! Single-precision samples carry this much. No eigenvalue is believed below `rounding_floor`.
inline constexpr double rounding_error = 1e-6, rounding_floor = 10 * square(rounding_error);
//! The prior's share that gathers around a given size, and its deviation there in log e^2.
inline constexpr double hint_share = 0.5, hint_width = 1;
//! The odds that the antennas couple about as strongly as dipoles do.
inline constexpr double coupled = 0.1;
//! The odds of a faulty channel, those of a swap beside it, and the share that spare the gain.
inline constexpr double fault = 0.03, swapped = 0.5, phase_jump_share = 0.5;
//! A sound channel's gain is known no better than this.
inline constexpr double least_gain_error = 2 * least_error;

// The scene, (11) to (13)

//! The odds of one more path than there are signals: an echo, or any path in one snapshot.
inline constexpr double echo = 0.15;
//! A path's share of the power has a density that follows this power of the share.
inline constexpr double power_slope = 0.25;
//! Components that partly cancel may have this multiple of the power that they show together.
inline constexpr double power_headroom = 2;
//! A direction in a given sector is this much likelier than one outside. These are the odds of
//! `confidence`, so the sector settles a tie, but never confirms what the samples speak against.
inline constexpr double sector_odds = 9;
//! The odds that a given count is right.
inline constexpr double given_count = 20;
//! The odds that a source is spread, and the most of its power that lies outside its mean path.
inline constexpr double spread = 0.3, most_spread = 0.04;
//! A spread of q makes a further signal, which is seen once q^2 times the source's eigenvalue is
//! this multiple of the scatter of the noise's.
inline constexpr double visible_spread = 100;
//! A signal with this share of the energy is too strong to come from another's errors.
inline constexpr double strong_share = square(worst_error) / 2;
//! The odds that a weak signal is unmodelled, and that a strong one is.
inline constexpr double spur = 0.1, no_plane_wave = 0.005;
//! The odds that the errors vary within a frame, which makes weak signals of a strong one. Those
//! have at most this multiple of the errors' power, and stand at most this factor above the noise.
inline constexpr double varying = 1, varying_power = 2, varying_range = 10;
//! If each weak dimension has more than this share of the power, the direction itself wanders.
inline constexpr double most_varying = 0.045;
//! The share of unmodelled signals that have equal magnitudes and random phases.
inline constexpr double random_phases = 0.5;

// The posterior, (14)

//! Errors scatter up to these multiples of their power into a path nearby, and into any path.
inline constexpr double near_scatter = 4, far_scatter = 0.25;
//! How far "nearby" reaches.
inline constexpr double scatter_beams = 3;
//! A path is judged in the signals where it has this share of its mean energy or more.
inline constexpr double fair_share = 0.5;
//! A source is confirmed if this much of the posterior has a source within so many beams of it.
inline constexpr double confidence = 0.9, near_beams = 1.0 / 3;
//! A path counts as in the sector if it lies outside by less than both of these.
inline constexpr double edge_deviations = 2, edge_beams = 0.02;
//! A fault that changes no direction is named only if so many complex values check it.
inline constexpr double fault_spare_values = 3;
//! The log odds that the completion gives back to each path, since it needs no proof of it.
inline constexpr double completion_credit = 2.5;

} // namespace gr::wlidoa::prior

// How hard the method works. Within reason, these change only its speed.
namespace gr::wlidoa::effort
{

//! Hypotheses whose log evidence is this far below the best's are not followed up.
inline constexpr double hopeless = 15;
//! The completion leaves out hypotheses with less weight than this beside the best.
inline constexpr double least_weight = 0.02;

// The integral of equation (1)

//! Its step in log e^2 is so many deviations of the peak, and at most `widest_step`.
inline constexpr double step_deviations = 1.4, widest_step = 0.8;
//! It ends where the log of the integrand has fallen by this.
inline constexpr double depth = hopeless / 2;
//! Errors with less than this share of the noise's power change nothing, and are taken together.
inline constexpr double hidden_share = 0.1;
//! A peak is taken to rest on at least so many complex values.
inline constexpr double least_values = 0.5;
//! The ratio between the sizes of gain error that are tried on a signal of random phases.
inline constexpr double magnitude_step = 1.5;

// The search

//! Fits kept of each count, and the starts that each try at a first path makes.
inline constexpr size_t pool_size = 8;
inline constexpr Index first_peaks = 4;
//! Fits this many beams apart are one.
inline constexpr double same_beams = 0.15;
//! A path is split into two that are this many beams apart. Closer paths may hide further ones.
inline constexpr double split_beams = 0.5, crowded_beams = 1.5 * split_beams;
//! A polish ends when a step gains less than this share of the residual: during the search, for
//! the hypotheses that it keeps, and for the likeliest.
inline constexpr double tolerance = 2e-3, kept_tolerance = tolerance / 100, final_tolerance = 1e-13;
//! Fits and starts of each count that the last, wide search tries.
inline constexpr Index wide_breadth = 5;
//! With no more paths than this, the wide search finds every fit without the completion's help.
inline constexpr Index few_paths = 4;
//! Up to this many sensors, coupling can pass for echoes and is weighed against them.
inline constexpr Index few_sensors = 16;
//! Past this many sensors the first start is seldom poor, and further ones would cost the most.
inline constexpr Index many_sensors = 48;
//! The greedy stage adds a path for every so many sensors, and the wide search likewise.
inline constexpr Index greedy_sensors = 3, wide_sensors = 2;
//! A fit is well checked if it leaves so many complex values, and leads other counts by so much.
inline constexpr double spare_values = 10, clear_lead = 1;
//! If each signal is one path to within this, no echo, spread or faulty channel is looked for.
inline constexpr double plain_error = 0.1;
//! If the search ends with such a fit to within this, no coupling or fault is looked for.
inline constexpr double clean_error = 3 * prior::least_error;
//! The channels that are tried for a fault, and the starts for each path there.
inline constexpr Index suspects = 6, fault_starts = 3;

// The completion

//! Reweighting starts at this share of the largest singular value, and shrinks it every round.
inline constexpr double first_epsilon = 0.3, epsilon_shrink = 0.6;
//! The search takes new starts from the completion after each stage of so many rounds.
inline constexpr int rounds = 3, stages = 6;
//! It looks further afield from this stage on. A stage that leaves this share changed nothing.
inline constexpr int late_stage = 2;
inline constexpr double unchanged = 0.99;
//! Singular values above this share of the largest may be paths.
inline constexpr double rank_floor = 0.1;
//! The completion proposes every count up to so many past the best so far.
inline constexpr Index lookahead = 14;
//! The ADMM's iterations, when it gives reweighting a second start.
inline constexpr int admm_iterations = 100;

} // namespace gr::wlidoa::effort
