// Equations (1) and (3) to (14) of docs/reference/model.md, in that page's order.
// Densities leave out a factor of pi an entry, which is the same for every hypothesis.
#include "model/evidence.h"
#include "linalg/algebra.h"
#include "model/constants.h"
#include "search/decomposition.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace gr::wlidoa
{
namespace
{
// A sum of logs, for the price of one.
class LogProduct
{
public:
    void operator*=(double factor)
    {
        constexpr double range = 1e100;
        d_product *= factor;
        if (!(d_product > 1 / range && d_product < range))
            d_log += std::log(std::exchange(d_product, 1));
    }
    double log() const { return d_log + std::log(d_product); }

private:
    double d_product = 1, d_log = 0;
};

// The evidence of one hypothesis. `e2` is always the square of the errors' size e.
class Evidence
{
public:
    Evidence(const Measurements& data, const std::vector<Decomposition>& fits, Hypothesis& result);

    //! Fills in the hypothesis, unless it is impossible.
    void integrate();

private:
    struct Grid {
        double top, step, bottom; // e^2 falls from top to bottom, by `step` in its log
    };

    bool is_modelled(const Group& group, Index part) const
    {
        return part < d_result.signals || part >= group.signals;
    }
    bool has_errors(const Group& group, Index part) const
    {
        return !d_data.noise_known || d_components > (part < group.signals ? part : 0) ||
               !uses("errors_need_a_path");
    }
    // (3): v_j
    double variance(const Group& group, Index part, double e2) const
    {
        return group.noise(part) +
               ((has_errors(group, part) ? e2 : 0) + square(prior::rounding_error)) *
                   group.power(part);
    }

    Grid error_grid() const;
    void fit_powers(double e2);
    double log_likelihood(double e2);
    double log_volume(double e2);

    double log_gain_against_phase(double e2, double& variance_factor) const;
    double log_independence(double e2) const;
    double error_density(double e2) const;
    double log_error_tail(double e2, bool in_phase) const;
    double log_scene_prior() const;
    double log_unmodelled_prior(const Group& group);
    double varying_odds(double e2) const;
    bool varies_too_much() const;
    void rate_prominence();

    const Measurements& d_data;
    const std::vector<Decomposition>& d_fits; // one a group
    Hypothesis& d_result;
    const Index d_paths, d_components; // K and C

    double d_energy = 0;                                 // of the frame
    double d_amplitudes = 0;                             // N, measured of each component
    double d_signal_values = tiny, d_rest_values = tiny; // sensors times snapshots
    PerSource d_energies;                                // of each component
    // For each signal and then the rest, summed over the groups: kappa E, sigma^2 and P.
    MatrixXd d_fitted;
    VectorXd d_noise, d_power;
    MatrixXd d_products; // of the amplitudes: their energies, and below them their squared overlaps

    // At the e that was tried last: p_c in the signals and in the rest, F, and s_k^2.
    PerSource d_signal_powers, d_rest_powers;
    MatrixXd d_information;
    PerSource d_variances;
};

// All that does not depend on e.
Evidence::Evidence(const Measurements& data, const std::vector<Decomposition>& fits,
                   Hypothesis& result)
    : d_data(data), d_fits(fits), d_result(result), d_paths(result.count()),
      d_components(d_paths + result.spreads), d_information(d_paths, d_paths)
{
    const Index rest = d_result.signals;
    d_fitted.setZero(d_components, rest + 1);
    d_power = d_noise.setZero(rest + 1);
    d_rest_powers = d_signal_powers = d_energies.setZero(d_components);
    for (size_t g = 0; g < d_fits.size(); ++g) {
        const Group& group = d_data.groups[g];
        const Decomposition& fit = d_fits[g];
        const double sensors = double(group.sensors.size());
        d_energy += group.columns.squaredNorm();
        d_amplitudes += double(group.signals > 0 ? group.signals : group.rest_snapshots);
        d_signal_values += group.signals > 0 ? sensors * group.snapshots : 0;
        d_rest_values += sensors * double(group.rest_snapshots);
        for (Index j = 0; j < group.parts(); ++j) {
            if (!is_modelled(group, j))
                continue;
            const double fitted = fit.energies.col(j).dot(fit.novelty) + tiny,
                         excess =
                             fit.residuals(j) - (sensors - double(d_components)) * group.noise(j);
            const double kappa = d_data.noise_known && j < group.signals && uses("kappa")
                                     ? 1 + std::max(0.0, excess) / fitted
                                     : 1;
            const Index part = j < group.signals ? j : rest;
            for (Index c = 0; c < d_components; ++c) {
                d_energies(c) += fit.energies(c, j);
                d_fitted(c, part) += kappa * fit.energies(c, j) * fit.novelty(c);
            }
            d_noise(part) += group.snapshots_in(j) * variance(group, j, 0);
            d_power(part) += has_errors(group, j) ? group.snapshots_in(j) * group.power(j) : 0;
        }
    }

    const Index signals = std::min(d_data.groups[0].signals, d_result.signals);
    const auto rows = d_fits[0].amplitudes.leftCols(signals);
    d_products.resize(d_components, signals < 2 ? 0 : d_components);
    for (Index c = 0; c < d_products.cols(); ++c)
        for (Index d = 0; d <= c; ++d)
            d_products(c, d) =
                d < c ? std::norm(rows.row(c).dot(rows.row(d))) : rows.row(c).squaredNorm() + tiny;
}

// (1), with the posterior means of e and of the directions' variances.
void Evidence::integrate()
{
    double peak = impossible, total = 0, error = 0,
           varying = 0; // the sums are relative to the peak
    PerSource variances = PerSource::Zero(d_paths);
    const auto add = [&](double e2, double mass) {
        double variance_factor = 1;
        const double odds = varying_odds(e2);
        const double term = std::log(mass) + log_likelihood(e2) + log_volume(e2) +
                            log_gain_against_phase(e2, variance_factor) + log_independence(e2) +
                            std::log1p(odds);
        if (!std::isfinite(term))
            return true;
        const double kept = std::exp(std::min(0.0, peak - term));
        peak = std::max(peak, term);
        const double weight = std::exp(term - peak);
        total = kept * total + weight;
        error = kept * error + weight * std::sqrt(e2);
        varying = kept * varying + weight * odds / (1 + odds);
        variances = kept * variances + weight * variance_factor * d_variances;
        return term > peak - effort::depth;
    };

    const Grid grid = error_grid();
    double e2 = grid.top;
    while (e2 > grid.bottom && add(e2, grid.step * error_density(e2)))
        e2 *= std::exp(-grid.step);
    if (e2 <= grid.bottom) {
        double mass = 0;
        for (double lower = e2; lower == e2 || lower > square(prior::rounding_error);
             lower /= std::exp(1))
            mass += error_density(lower);
        add(e2 * effort::hidden_share, mass);
    }
    if (!(total > 0))
        return;

    d_result.log_evidence = peak + std::log(total) + log_scene_prior();
    for (const Group& group : d_data.groups)
        d_result.log_evidence += log_unmodelled_prior(group);
    d_result.misfit = d_result.unmodelled_share > prior::strong_share ? 1
                      : varies_too_much()                             ? varying / total
                                                                      : 0;
    d_result.error = error / total;
    d_result.variances = variances / total;
    rate_prominence();
}

// From well above what the residual shows, down to where the noise hides the errors.
Evidence::Grid Evidence::error_grid() const
{
    double values = 0, shown = 0, noise = 1 / effort::hidden_share;
    for (size_t g = 0; g < d_fits.size(); ++g) {
        const Group& group = d_data.groups[g];
        for (Index j = 0; j < group.parts(); ++j) {
            if (!is_modelled(group, j))
                continue;
            const double left = double(group.sensors.size() - d_components) * group.snapshots_in(j);
            values += left;
            shown = std::max(shown, d_fits[g].residuals(j) / group.power(j) / left);
            noise = std::min(noise, variance(group, j, 0) / group.power(j));
        }
    }
    // A direction takes half of a complex value. The peak in log e^2 has a variance of 1 / values.
    values = std::max(effort::least_values,
                      std::min(values, 2 * d_data.spare_values(0)) - double(d_paths) / 2);
    const double most = !uses("array_errors") && d_data.noise_known ? square(prior::rounding_error)
                        : d_data.noise_known                        ? square(prior::worst_error)
                                                                    : 1;
    return {std::min(most, std::max(shown, noise) * std::exp(1 + effort::depth / values)),
            std::min(effort::widest_step, effort::step_deviations / std::sqrt(values)),
            noise * effort::hidden_share};
}

// (5), for one sensor and snapshot. All groups share p_c, or a false path would gain from each.
void Evidence::fit_powers(double e2)
{
    const Index rest = d_result.signals;
    for (Index c = 0; c < d_components; ++c) {
        const auto excess = [&](Index j) {
            return std::max(0.0, d_fitted(c, j) - d_noise(j) - e2 * d_power(j));
        };
        double in_signals = 0;
        for (Index j = 0; j < rest; ++j)
            in_signals += excess(j);
        d_signal_powers(c) = in_signals / d_signal_values;
        d_rest_powers(c) = excess(rest) / d_rest_values;
    }
}

// (4) and (6): log L
double Evidence::log_likelihood(double e2)
{
    fit_powers(e2);
    double sum = 0;
    LogProduct determinant;
    for (size_t g = 0; g < d_fits.size(); ++g) {
        const Group& group = d_data.groups[g];
        const Decomposition& fit = d_fits[g];
        const double sensors = double(group.sensors.size()), spare = sensors - double(d_components),
                     signals = double(group.signals);
        const auto variance_of = [&](Index j) {
            return std::max(variance(group, j, e2),
                            is_modelled(group, j) ? 0 : fit.residuals(j) / spare);
        };
        for (Index j = 0; j < group.parts(); ++j) {
            const double snapshots = group.snapshots_in(j), v = variance_of(j);
            if (!is_modelled(group, j)) {
                const double energy = group.columns.col(j).squaredNorm();
                for (Index i = 0; i < group.signals; ++i)
                    determinant *= i == j ? 1 : 1 + energy / signals / variance_of(i);
            }
            sum -= spare * snapshots * std::log(v) + fit.residuals(j) / v;
            for (Index c = 0; c < d_components; ++c) {
                const double energy = fit.energies(c, j) * fit.novelty(c);
                const double p =
                    sensors * (j < group.signals ? d_signal_powers(c) * group.snapshots / signals
                                                 : d_rest_powers(c));
                determinant *= v + p;
                sum -= energy / (v + p) + (snapshots > 1 ? (snapshots - 1) * std::log(v + p) : 0);
            }
        }
    }
    return sum - determinant.log();
}

// (7): log V
double Evidence::log_volume(double e2)
{
    double* information = d_information.data();
    std::fill_n(information, d_information.size(), 0.0);
    for (size_t g = 0; g < d_fits.size(); ++g) {
        for (Index j = 0; j < d_data.groups[g].parts(); ++j) {
            if (!is_modelled(d_data.groups[g], j))
                continue;
            const double precision = 1 / variance(d_data.groups[g], j, e2);
            for (Index n = 0; n < d_information.size(); ++n)
                information[n] += precision * d_fits[g].information(n, j);
        }
    }
    const Manifold& manifold = *d_data.manifold;
    for (Index k = 0; k < d_paths; ++k)
        d_information(k, k) += 1 / square(prior::widest_peak_beams * manifold.beamwidth());
    if (!cholesky(d_information))
        return impossible;

    LogProduct squared_volume;
    PerSource column(d_paths); // of the factor's inverse
    d_variances.setZero(d_paths);
    for (Index k = 0; k < d_paths; ++k) {
        squared_volume *= two_pi / square(d_information(k, k));
        for (Index i = k; i < d_paths; ++i) {
            double value = i == k;
            for (Index j = k; j < i; ++j)
                value -= d_information(i, j) * column(j);
            d_variances(k) += square(column(i) = value / d_information(i, i));
        }
    }
    const Directions& directions = d_result.directions;
    for (Index k = 0; k < d_paths && d_paths > 1 && uses("gap_limit"); ++k) {
        const double gap =
            std::min(manifold.distance(directions(k), directions((k + 1) % d_paths)),
                     manifold.distance(directions(k), directions((k + d_paths - 1) % d_paths)));
        squared_volume *= std::min(1.0, square(gap) / (two_pi * d_variances(k)));
    }
    return squared_volume.log() / 2;
}

// (8): log G, with the tail of (10), which differs between gain and phase. Only the phases move a
// direction, so its variance changes by `variance_factor`.
double Evidence::log_gain_against_phase(double e2, double& variance_factor) const
{
    const Group& group = d_data.groups[0];
    const Decomposition& fit = d_fits[0];
    const double gain_tail = log_error_tail(e2, false);
    if (d_paths != 1 || group.signals == 0 || d_fits.size() > 1 || !uses("gain_against_phase"))
        return gain_tail;
    const double phase_tail = log_error_tail(e2, true), v = variance(group, 0, e2),
                 spare = double(group.sensors.size() - d_components);

    std::array<double, prior::phase_shares.size()> exponents{}, weights{}, factors{};
    for (size_t s = 0; s < exponents.size(); ++s) {
        const auto [f, probability] = prior::phase_shares[s];
        const double v_phase = variance(group, 0, 2 * f * e2),
                     v_gain = variance(group, 0, 2 * (1 - f) * e2);
        const double misfit =
            f == 1 - f
                ? 0
                : fit.residuals(0) * (fit.in_gains / v_gain + fit.in_phases / v_phase - 1 / v);
        factors[s] = v_phase / v;
        weights[s] = probability * std::sqrt(factors[s]);
        exponents[s] = (f > 1 - f ? phase_tail : gain_tail) -
                       spare / 2 * std::log(v_gain / v * factors[s]) - misfit;
    }
    const double peak = *std::max_element(exponents.begin(), exponents.end());
    double total = 0, weighted = 0;
    for (size_t s = 0; s < exponents.size(); ++s) {
        const double weight = weights[s] * std::exp(exponents[s] - peak);
        total += weight;
        weighted += weight * factors[s];
    }
    variance_factor = weighted / total;
    return peak + std::log(total);
}

// (9): log I
double Evidence::log_independence(double e2) const
{
    const Group& group = d_data.groups[0];
    const Decomposition& fit = d_fits[0];
    const Index signals = std::min(group.signals, d_result.signals);
    if (signals < 2 || !uses("independence"))
        return 0;
    const auto energies = d_products.diagonal();
    PerSource errors = PerSource::Zero(d_components); // v, where each component has its energy
    for (Index j = 0; j < signals; ++j)
        for (Index c = 0; c < d_components; ++c)
            errors(c) += variance(group, j, e2) * fit.energies(c, j) / energies(c);

    const double rho0 = 1 / double(signals - 1);
    LogProduct product;
    for (Index c = 0; c < d_components; ++c) {
        for (Index d = 0; d < c; ++d) {
            const double rho = d_products(c, d) / (energies(c) * energies(d));
            const double blur = fit.inflation(c) * errors(d) / energies(c) +
                                fit.inflation(d) * errors(c) / energies(d);
            const double rho1 = std::min(rho0, 1 / d_data.snapshots + prior::amplitude_blur * blur);
            product *= (1 + prior::independent * rho0 / rho1 * std::exp(rho / rho0 - rho / rho1)) /
                       (1 + prior::independent);
        }
    }
    const double w =
        square(std::min(1.0, double(signals) / double(std::max<Index>(d_components, 1))));
    return w * product.log();
}

// (10): p(log e^2), without its tail
double Evidence::error_density(double e2) const
{
    const double least = square(prior::least_error),
                 most = d_data.noise_known ? square(prior::most_error) : 1;
    const double density = e2 < least ? uses("ideal_array") * prior::ideal_array /
                                            std::log(least / square(prior::rounding_error))
                                      : (1 - prior::ideal_array) / std::log(most / least);
    if (d_data.error_hint == 0 || !uses("error_hint"))
        return density;
    const double off = std::log(e2 / square(d_data.error_hint)) / prior::hint_width;
    return (1 - prior::hint_share) * density +
           prior::hint_share * std::exp(-square(off) / 2) / (std::sqrt(two_pi) * prior::hint_width);
}

// The log of a density above a limit that is no sharp edge. It is -1 at twice the limit.
double log_tail(double power, double limit)
{
    return power <= limit ? 0 : -square(std::log2(power / limit));
}

double Evidence::log_error_tail(double e2, bool in_phase) const
{
    if (!d_data.noise_known || !uses("error_tail"))
        return 0;
    const double tail = prior::error_tail * log_tail(e2, square(prior::most_error));
    return in_phase && d_result.spreads == 0 && uses("bad_cables")
               ? std::max(tail, std::log(prior::bad_cables))
               : tail;
}

// (12): log h(q)
double log_power_prior(double q, double amplitudes, double slope = prior::power_slope)
{
    if (!uses("power_prior"))
        return 0;
    return std::log(slope * std::sqrt(two_pi / amplitudes)) + slope * std::log(std::min(q, 1.0)) +
           log_tail(q, prior::power_headroom);
}

// (11), without the unmodelled signals
double Evidence::log_scene_prior() const
{
    // One snapshot is a signal only in name: nothing but the fit tells that it holds a source.
    const Index r = d_data.snapshots > 1
                        ? std::max<Index>(d_result.signals - d_result.spreads, d_result.signals > 0)
                        : 0;
    const Index echoes = uses("echo_odds") ? std::max<Index>(0, d_paths - r) : 0;
    const bool as_given = d_paths == d_data.given_count;
    const FieldOfView& field = d_data.manifold->field_of_view();
    const double omega = field.extent() + (prior::sector_odds - 1) * field.sector_extent();
    const auto inside =
        std::count_if(d_result.directions.begin(), d_result.directions.end(),
                      [&](double direction) { return field.distance_to_sector(direction) == 0; });
    double sum = std::lgamma(double(d_paths + 1)) - double(d_paths) * std::log(omega) +
                 double(inside) * std::log(prior::sector_odds) +
                 double(echoes) * std::log(prior::echo);
    for (Index k = 0; k < d_paths; ++k)
        sum += log_power_prior(d_energies(k) / d_energy, d_amplitudes,
                               as_given && uses("given_slope") ? 1 : prior::power_slope);
    for (Index c = d_paths; c < d_components; ++c) {
        const double source = d_energies(d_fits[0].parents[size_t(c - d_paths)]);
        sum += std::log(prior::spread) +
               log_power_prior(d_energies(c) / source / prior::most_spread, d_amplitudes);
    }
    // A user who gives the count does not promise that anything is on the air.
    if (d_data.given_count >= 0 && (as_given || d_paths == 0) && uses("given_odds"))
        sum += std::log(prior::given_count);
    return sum;
}

// How much likelier a column of such magnitudes is if only its phases are random, than if it is
// Gaussian.
double random_phases_factor(const VectorXd& magnitudes)
{
    constexpr double largest_exponent = 600;
    const double sensors = double(magnitudes.size()), power = magnitudes.squaredNorm() / sensors;
    const double scatter = sensors * (1 - square(magnitudes.mean()) / power);
    const double log_rayleigh =
        (2 * magnitudes.array().max(std::sqrt(tiny)) / std::sqrt(power)).log().sum() - sensors;
    double sum = 0, terms = 0;
    for (double e = prior::least_error; e < prior::most_error; e *= effort::magnitude_step) {
        const double log_equal =
            -scatter / (2 * square(e)) - (sensors - 1) * std::log(std::sqrt(two_pi) * e);
        sum += std::exp(std::min(largest_exponent, log_equal - log_rayleigh));
        ++terms;
    }
    return sum / terms;
}

// (13). The strong unmodelled signals have one cause, and so have the weak ones.
double Evidence::log_unmodelled_prior(const Group& group)
{
    double sum = 0, cause = 0;
    for (Index j = d_result.signals; j < group.signals; ++j) {
        const double share = group.columns.col(j).squaredNorm() / d_energy;
        const double odds = share < prior::strong_share ? prior::spur : prior::no_plane_wave;
        d_result.unmodelled_share += share;
        sum += log_power_prior(1, double(group.sensors.size()));
        if (std::exchange(cause, odds) != odds)
            sum += std::log(odds);
        if (j == 0 && uses("random_phases")) {
            const VectorXd magnitudes = group.columns.col(0).cwiseAbs().cwiseQuotient(group.gains);
            sum += std::log(1 - prior::random_phases +
                            prior::random_phases * random_phases_factor(magnitudes));
        }
    }
    return sum;
}

// (13a): the odds that the unmodelled signals are varying errors, over those that they are spurs.
double Evidence::varying_odds(double e2) const
{
    const Group& group = d_data.groups[0];
    const Index first = d_result.signals, unmodelled = group.signals - first;
    if (d_paths == 0 || first == 0 || unmodelled <= 0 || !uses("varying_errors"))
        return 0;
    const double sensors = double(group.sensors.size()), power = group.power(first);
    const double tails = log_tail(power, prior::varying_power * e2 * group.power(0)) +
                         log_tail(power, prior::varying_range * group.noise_floor / sensors + tiny);
    return prior::varying / prior::spur *
           std::exp(prior::error_tail * tails - double(unmodelled) * log_power_prior(1, sensors));
}

// If the errors vary, they make up the noise as well as the unmodelled signals.
bool Evidence::varies_too_much() const
{
    const Group& group = d_data.groups[0];
    const double weak = double(group.sensors.size() - d_result.signals);
    return d_result.unmodelled_share / weak + group.noise_floor / d_energy > prior::most_varying;
}

// (14)
void Evidence::rate_prominence()
{
    const double e2 = uses("scatter") * square(std::min(d_result.error, prior::most_error));
    const Manifold& manifold = *d_data.manifold;
    const Directions& directions = d_result.directions;
    d_result.prominence.setZero(d_paths);
    for (size_t g = 0; g < d_fits.size(); ++g) {
        const Group& group = d_data.groups[g];
        const MatrixXd& energies = d_fits[g].standing;
        const VectorXd totals = energies.rowwise().sum();
        for (Index k = 0; k < d_paths; ++k) {
            for (Index j = 0; j < group.parts(); ++j) {
                if (!is_modelled(group, j) ||
                    energies(k, j) < prior::fair_share * totals(k) / d_amplitudes)
                    continue;
                double scattered = tiny;
                for (Index l = 0; l < d_paths; ++l) {
                    const double distance = manifold.distance(directions(k), directions(l)) /
                                            (prior::scatter_beams * manifold.beamwidth());
                    if (totals(l) > totals(k))
                        scattered +=
                            e2 * energies(l, j) *
                            (prior::near_scatter / (1 + square(distance)) + prior::far_scatter);
                }
                d_result.prominence(k) =
                    std::max(d_result.prominence(k), energies(k, j) / scattered);
            }
        }
    }
}
} // namespace

Model::Model(Measurements measurements) : d_data(std::move(measurements))
{
    d_data.check();
}

Hypothesis Model::evaluate(const Directions& directions, Index signals, Index spreads) const
{
    Hypothesis result;
    result.directions = directions;
    result.signals = signals;
    result.spreads = spreads;
    result.variances.setConstant(directions.size(), square(d_data.manifold->beamwidth()));
    result.prominence.setConstant(directions.size(), std::numeric_limits<double>::infinity());
    std::vector<Decomposition> fits;
    for (const Group& group : d_data.groups)
        if (!fits.emplace_back(*d_data.manifold, group, directions, signals, spreads).valid)
            return result;
    Evidence(d_data, fits, result).integrate();
    return result;
}

double Model::log_odds_of_merging(const Hypothesis& hypothesis, Index first, Index second) const
{
    const Group& group = d_data.groups[0];
    const Manifold& manifold = *d_data.manifold;
    const Eigen::Vector2d pair(hypothesis.directions(first), hypothesis.directions(second));
    const MatrixXcd a = manifold.steering_vectors(pair, group.sensors);
    // The share of an equal pair's power that lies outside its mean path.
    const double q = (1 - std::abs(a.col(0).normalized().dot(a.col(1).normalized()))) / 2;
    const double noise_scatter =
        group.noise_floor * std::sqrt(double(group.sensors.size()) / group.snapshots);
    const bool lacks_a_signal =
        hypothesis.count() >= group.signals &&
        square(q) * group.columns.col(0).squaredNorm() > prior::visible_spread * noise_scatter;
    if (q > prior::power_headroom * prior::most_spread || lacks_a_signal ||
        hypothesis.count() == d_data.given_count || !uses("merging"))
        return impossible;
    // The prior density of their distance, for a spread over that for two sources.
    const double density = 2 * prior::power_slope *
                           std::pow(q / prior::most_spread, prior::power_slope) /
                           manifold.distance(pair(0), pair(1));
    return std::log(prior::spread * density * manifold.extent() / double(hypothesis.count())) +
           log_tail(q, prior::most_spread);
}

} // namespace gr::wlidoa
