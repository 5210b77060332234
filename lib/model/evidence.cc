#include "model/evidence.h"
#include "linalg/algebra.h"
#include "model/constants.h"
#include "search/decomposition.h"

#include <algorithm>
#include <cmath>
#include <utility>

// Densities leave out a factor of pi an entry, which is the same for every hypothesis.
namespace gr::wlidoa
{
namespace
{
constexpr double impossible = -std::numeric_limits<double>::infinity();

double square(double value)
{
    return value * value;
}

// Above a limit that is no sharp edge, a density falls by e at twice the power.
double soft_limit(double power, double limit)
{
    return power <= limit ? 0 : -square(std::log2(power / limit));
}

// The prior density of log(level), where the level is the square of the errors' size.
// Its upper limit depends on their kind, and is in log_size_limit.
double level_density(double level, const Measurements& data)
{
    const double least = square(prior::least_error),
                 most = data.noise_known ? square(prior::most_error) : 1;
    const double density =
        level < least ? prior::ideal_array / std::log(least / square(prior::rounding_error))
                      : (1 - prior::ideal_array) / std::log(most / least);
    if (data.error_hint == 0)
        return density;
    const double hinted =
        std::exp(-square(std::log(level / square(data.error_hint))) / 2) / std::sqrt(two_pi);
    return (density + hinted) / 2;
}

// The prior mass of a component's power, `share` of the total, that `values` amplitudes leave open.
double log_power_prior(double share, double limit, double values, double slope = prior::power_slope)
{
    return std::log(slope * std::sqrt(two_pi / values)) +
           slope * std::log(std::min(share / limit, 1.0)) + soft_limit(share, 2 * limit);
}

// How much likelier a column is if only its phases are random, as on an array without calibration,
// than if it is Gaussian.
double equal_magnitudes_factor(const VectorXd& sizes)
{
    const double sensors = double(sizes.size()), power = sizes.squaredNorm() / sensors;
    const double scatter = sensors * (1 - square(sizes.mean()) / power);
    const double rayleigh =
        (2 * sizes.array().max(1e-150) / std::sqrt(power)).log().sum() - sensors;
    double sum = 0, terms = 0;
    for (double error = prior::least_error; error < prior::most_error; error *= 1.5, ++terms)
        sum += std::exp(std::min(600.0, -scatter / (2 * square(error)) -
                                            (sensors - 1) * std::log(std::sqrt(two_pi) * error) -
                                            rayleigh));
    return sum / terms;
}

// A sum of logs, for the price of one.
class LogProduct
{
public:
    void operator*=(double factor)
    {
        d_product *= factor;
        if (!(d_product > 1e-100 && d_product < 1e100))
            d_log += std::log(std::exchange(d_product, 1));
    }
    double log() const { return d_log + std::log(d_product); }

private:
    double d_product = 1, d_log = 0;
};

// One hypothesis at one size of the errors after another.
class Evaluation
{
public:
    Evaluation(const Measurements& data, const std::vector<Decomposition>& fits, Hypothesis& result)
        : d_data(data), d_fits(fits), d_result(result), d_waves(result.count()),
          d_count(d_waves + result.spreads), d_information(d_waves, d_waves)
    {
        prepare();
    }

    void integrate();

private:
    bool explains(const Group& group, Index part) const
    {
        return part < d_result.signals || part >= group.signals;
    }
    // The elements' errors bend signals, but make none: each signal needs a component.
    bool bends(const Group& group, Index part) const
    {
        return !d_data.noise_known || d_count > (part < group.signals ? part : 0);
    }
    double variance(const Group& group, Index part, double level) const
    {
        return group.noise(part) +
               ((bends(group, part) ? level : 0) + square(prior::rounding_error)) *
                   group.exposure(part);
    }

    void prepare();
    void fit_powers(double level);
    double log_likelihood(double level);
    double log_directions(double level);
    double log_size_limit(double level, bool in_phase) const;
    double log_shapes(double level, double& phase_factor) const;
    double log_independence(double level) const;
    double log_prior() const;
    bool has_idle_wave(double level) const;
    void rate_prominence();

    const Measurements& d_data;
    const std::vector<Decomposition>& d_fits;
    Hypothesis& d_result;
    const Index d_waves, d_count;
    double d_energy = 0, d_values = 0, d_signal_values = 1e-300, d_rest_values = 1e-300;
    PerSource d_powers, d_variances, d_in_signals, d_in_rest;
    // For each signal and then the rest, over all groups: the components' energies and their
    // errors'.
    MatrixXd d_shown;
    VectorXd d_noise, d_exposure;
    MatrixXd d_products; // of the amplitudes: their energies, and below them their squared overlaps
    MatrixXd d_information;
};

// What does not depend on the errors' size.
void Evaluation::prepare()
{
    const Index rest = d_result.signals;
    d_shown.setZero(d_count, rest + 1);
    d_exposure = d_noise.setZero(rest + 1);
    d_in_rest = d_in_signals = d_powers.setZero(d_count);
    for (size_t g = 0; g < d_fits.size(); ++g) {
        const Group& group = d_data.groups[g];
        const Decomposition& fit = d_fits[g];
        const double sensors = double(group.sensors.size());
        d_energy += group.columns.squaredNorm();
        d_values += double(group.signals > 0 ? group.signals : group.rest_snapshots);
        d_signal_values += group.signals > 0 ? sensors * group.snapshots : 0;
        d_rest_values += sensors * double(group.rest_snapshots);
        for (Index j = 0; j < group.parts(); ++j) {
            if (!explains(group, j))
                continue;
            // A signal's errors are a part of its waves, so their powers must account for them too.
            const double fitted = fit.energies.col(j).dot(fit.novelty),
                         noise = (sensors - double(d_count)) * group.noise(j);
            const double whole =
                d_data.noise_known && j < group.signals
                    ? 1 + std::max(0.0, fit.residuals(j) - noise) / (fitted + 1e-300)
                    : 1;
            const Index part = j < group.signals ? j : rest;
            for (Index c = 0; c < d_count; ++c) {
                d_powers(c) += fit.energies(c, j);
                d_shown(c, part) += whole * fit.energies(c, j) * fit.novelty(c);
            }
            d_noise(part) += group.snapshots_in(j) * variance(group, j, 0);
            d_exposure(part) += bends(group, j) ? group.snapshots_in(j) * group.exposure(j) : 0;
        }
    }

    const Index signals = std::min(d_data.groups[0].signals, d_result.signals);
    const auto rows = d_fits[0].amplitudes.leftCols(signals);
    d_products.resize(d_count, signals < 2 ? 0 : d_count);
    for (Index c = 0; c < d_products.cols(); ++c)
        for (Index d = 0; d <= c; ++d)
            d_products(c, d) = d < c ? std::norm(rows.row(c).dot(rows.row(d)))
                                     : rows.row(c).squaredNorm() + 1e-300;
}

// Each component's power over the errors, for one sensor and snapshot, in the signals and in the
// rest. All groups share it, or a false wave would gain a little from every one of them.
void Evaluation::fit_powers(double level)
{
    for (Index c = 0; c < d_count; ++c) {
        double excess = 0;
        for (Index j = 0; j < d_result.signals; ++j)
            excess += std::max(0.0, d_shown(c, j) - d_noise(j) - level * d_exposure(j));
        const Index rest = d_result.signals;
        d_in_signals(c) = excess / d_signal_values;
        d_in_rest(c) = std::max(0.0, d_shown(c, rest) - d_noise(rest) - level * d_exposure(rest)) /
                       d_rest_values;
    }
}

// Each component's amplitudes are Gaussian, with the power that the fit shows.
double Evaluation::log_likelihood(double level)
{
    fit_powers(level);
    double sum = 0;
    LogProduct totals;
    for (size_t g = 0; g < d_fits.size(); ++g) {
        const Group& group = d_data.groups[g];
        const Decomposition& fit = d_fits[g];
        const double sensors = double(group.sensors.size()), spare = sensors - double(d_count),
                     signals = double(group.signals);
        const auto variance_in = [&](Index j) {
            return std::max(variance(group, j, level),
                            explains(group, j) ? 0 : fit.residuals(j) / spare);
        };
        for (Index j = 0; j < group.parts(); ++j) {
            const double snapshots = group.snapshots_in(j);
            const double noise = variance_in(j);
            if (!explains(group, j)) {
                // A component of its own, whose response is random.
                const double energy = group.columns.col(j).squaredNorm();
                for (Index other = 0; other < group.signals; ++other)
                    totals *= other == j ? 1 : 1 + energy / signals / variance_in(other);
            }
            sum -= spare * snapshots * std::log(noise) + fit.residuals(j) / noise;
            for (Index c = 0; c < d_count; ++c) {
                const double energy = fit.energies(c, j) * fit.novelty(c);
                const double total =
                    noise + sensors * (j < group.signals
                                           ? d_in_signals(c) * group.snapshots / signals
                                           : d_in_rest(c));
                totals *= total;
                sum -= energy / total + (snapshots > 1 ? (snapshots - 1) * std::log(total) : 0);
            }
        }
    }
    return sum - totals.log();
}

// Laplace's volume over the directions. A peak is never wider than about a beam, or than the gap
// between two neighbours.
double Evaluation::log_directions(double level)
{
    double* information = d_information.data();
    std::fill_n(information, d_information.size(), 0.0);
    for (size_t g = 0; g < d_fits.size(); ++g) {
        for (Index j = 0; j < d_data.groups[g].parts(); ++j) {
            if (!explains(d_data.groups[g], j))
                continue;
            const double precision = 1 / variance(d_data.groups[g], j, level);
            for (Index n = 0; n < d_information.size(); ++n)
                information[n] += precision * d_fits[g].information(n, j);
        }
    }
    for (Index k = 0; k < d_waves; ++k)
        d_information(k, k) += square(2 / d_data.manifold->beamwidth());
    if (!cholesky(d_information))
        return impossible;
    LogProduct volume;
    PerSource column(d_waves); // of the factor's inverse
    d_variances.setZero(d_waves);
    for (Index k = 0; k < d_waves; ++k) {
        volume *= two_pi / square(d_information(k, k));
        for (Index i = k; i < d_waves; ++i) {
            double value = i == k;
            for (Index j = k; j < i; ++j)
                value -= d_information(i, j) * column(j);
            d_variances(k) += square(column(i) = value / d_information(i, i));
        }
    }
    for (Index k = 0; k < d_waves && d_waves > 1; ++k) {
        double apart = 1;
        for (const Index other : {(k + 1) % d_waves, (k + d_waves - 1) % d_waves})
            apart = std::min(apart, square(d_data.manifold->difference(
                                        d_result.directions(k), d_result.directions(other))));
        volume *= std::min(1.0, apart / (two_pi * d_variances(k)));
    }
    return volume.log() / 2;
}

// The prior's fall at large errors. Where the noise is not known, it may be any of that size.
double Evaluation::log_size_limit(double level, bool in_phase) const
{
    if (!d_data.noise_known)
        return 0;
    const double fall = 3 * soft_limit(level, square(prior::most_error));
    return in_phase && d_result.spreads == 0 ? std::max(fall, std::log(prior::bad_cables)) : fall;
}

// What it adds that gain and phase errors have a size each. With several waves the fit mixes the
// two, and they count as equal. Only the phases move a direction, by `phase_factor` in variance.
double Evaluation::log_shapes(double level, double& phase_factor) const
{
    phase_factor = 1;
    const Group& group = d_data.groups[0];
    const bool one_wave = d_waves == 1 && group.signals > 0 && d_fits.size() == 1;
    if (!one_wave)
        return log_size_limit(level, false);
    const double spare = double(group.sensors.size() - d_count), plain = variance(group, 0, level);
    const double residual = d_fits[0].residuals(0) / plain;
    std::array<double, prior::phase_shares.size()> logs{}, weights{}, factors{};
    const double in_gain = log_size_limit(level, false), in_phase = log_size_limit(level, true);
    for (size_t s = 0; s < logs.size(); ++s) {
        const auto [share, chance] = prior::phase_shares[s];
        const double phase = factors[s] = variance(group, 0, 2 * share * level) / plain;
        const double gain = variance(group, 0, 2 * (1 - share) * level) / plain;
        const double misfit =
            share == 0.5 ? 0
                         : residual * (d_fits[0].in_phases / phase + d_fits[0].in_gains / gain - 1);
        logs[s] = (share > 0.5 ? in_phase : in_gain) - spare / 2 * std::log(gain * phase) - misfit;
        weights[s] = chance * std::sqrt(phase);
    }
    const double top = *std::max_element(logs.begin(), logs.end());
    double total = 0, weighted = 0;
    for (size_t s = 0; s < logs.size(); ++s) {
        const double weight = weights[s] * std::exp(logs[s] - top);
        total += weight;
        weighted += weight * factors[s];
    }
    phase_factor = weighted / total;
    return top + std::log(total);
}

// Gaussian amplitudes in a few columns are correlated by chance, and independent signals are not.
double Evaluation::log_independence(double level) const
{
    const Group& group = d_data.groups[0];
    const Decomposition& fit = d_fits[0];
    const Index signals = std::min(group.signals, d_result.signals);
    if (signals < 2)
        return 0;
    const auto powers = d_products.diagonal();
    PerSource errors = PerSource::Zero(d_count); // of an amplitude, where component c has its power
    for (Index j = 0; j < signals; ++j)
        for (Index c = 0; c < d_count; ++c)
            errors(c) += variance(group, j, level) * fit.energies(c, j) / powers(c);
    const double chance = 1 / double(signals - 1);
    LogProduct odds;
    for (Index c = 0; c < d_count; ++c) {
        for (Index d = 0; d < c; ++d) {
            const double correlation = d_products(c, d) / (powers(c) * powers(d));
            // The directions' own errors add about as much again.
            const double blur = std::min(
                chance, 1 / d_data.snapshots + 2 * (fit.inflation(c) * errors(d) / powers(c) +
                                                    fit.inflation(d) * errors(c) / powers(d)));
            const double factor =
                chance / blur * std::exp(correlation / chance - correlation / blur);
            odds *= (1 + prior::independent * factor) / (1 + prior::independent);
        }
    }
    // The paths of one signal share their correlation with another, which must count only once.
    return odds.log() *
           square(std::min(1.0, double(signals) / double(std::max<Index>(d_count, 1))));
}

double Evaluation::log_prior() const
{
    // One snapshot is a signal only in name: nothing but the fit tells that it holds a source.
    const Index shown = d_data.snapshots > 1 ? std::max<Index>(d_result.signals - d_result.spreads,
                                                               d_result.signals > 0)
                                             : 0;
    double sum = std::lgamma(double(d_waves + 1)) -
                 double(d_waves) * std::log(d_data.manifold->extent()) +
                 double(std::max<Index>(0, d_waves - shown)) * std::log(prior::echo);
    for (Index c = 0; c < d_count; ++c) {
        if (c < d_waves) {
            // Sources that the user can count are not hidden in the noise.
            sum += log_power_prior(d_powers(c) / d_energy, 1, d_values,
                                   d_waves == d_data.sources ? 1 : prior::power_slope);
        } else {
            const double parent = d_powers(d_fits[0].parents[size_t(c - d_waves)]);
            sum += std::log(prior::spread) +
                   log_power_prior(d_powers(c) / parent, prior::most_spread, d_values);
        }
    }
    for (const Group& group : d_data.groups) {
        // Signals that are no waves have one cause if they are strong, and one if they are weak.
        double cause = 0;
        for (Index j = d_result.signals; j < group.signals; ++j) {
            const double share = group.columns.col(j).squaredNorm() / d_energy;
            const double odds =
                share < square(prior::worst_error) / 2 ? prior::spur : prior::no_wave;
            d_result.unexplained += share;
            sum += (std::exchange(cause, odds) == odds ? 0 : std::log(odds)) +
                   log_power_prior(1, 1, double(group.sensors.size()));
            if (j == 0)
                sum +=
                    std::log((1 + equal_magnitudes_factor(
                                      group.columns.col(0).cwiseAbs().cwiseQuotient(group.gains))) /
                             2);
        }
    }
    const bool as_told = d_data.sources >= 0 && (d_waves == d_data.sources || d_waves == 0);
    return sum + (as_told ? std::log(prior::told) : 0);
}

// Without a wave that explains less than the errors of one value, this is another hypothesis.
// With it, Laplace's method would credit the freedom that it gives to its neighbours.
bool Evaluation::has_idle_wave(double level) const
{
    VectorXd explained = VectorXd::Zero(d_waves);
    for (size_t g = 0; g < d_fits.size(); ++g)
        for (Index j = 0; j < d_data.groups[g].parts(); ++j)
            explained +=
                d_fits[g].energies.col(j).cwiseQuotient(d_fits[g].inflation).head(d_waves) /
                variance(d_data.groups[g], j, level);
    return (explained.array() < 1).any();
}

void Evaluation::rate_prominence()
{
    const double level = square(std::min(d_result.error, prior::most_error));
    const double reach = prior::scatter_beams * d_data.manifold->beamwidth();
    d_result.prominence.setZero(d_waves);
    for (size_t g = 0; g < d_fits.size(); ++g) {
        const Group& group = d_data.groups[g];
        const MatrixXd& energies = d_fits[g].standing;
        const VectorXd powers = energies.rowwise().sum();
        for (Index k = 0; k < d_waves; ++k) {
            for (Index j = 0; j < group.parts(); ++j) {
                double scattered = 1e-300;
                for (Index l = 0; l < d_waves; ++l) {
                    const double apart = d_data.manifold->difference(d_result.directions(k),
                                                                     d_result.directions(l)) /
                                         reach;
                    // Errors that repeat along the array reach any direction, more weakly.
                    if (powers(l) > powers(k))
                        scattered += level * energies(l, j) *
                                     (prior::scatter / (1 + square(apart)) + 1 / prior::scatter);
                }
                // A wave counts where it has a fair part of its power.
                if (explains(group, j) && energies(k, j) * d_values >= powers(k) / 2)
                    d_result.prominence(k) =
                        std::max(d_result.prominence(k), energies(k, j) / scattered);
            }
        }
    }
}

void Evaluation::integrate()
{
    // Levels from well above the residual's down to where the noise hides the errors.
    double freedom = 0, seen = 0, hidden = 1;
    for (size_t g = 0; g < d_fits.size(); ++g) {
        const Group& group = d_data.groups[g];
        for (Index j = 0; j < group.parts(); ++j) {
            if (!explains(group, j))
                continue;
            freedom += double(group.sensors.size() - d_count) * group.snapshots_in(j);
            seen = std::max(seen,
                            d_fits[g].residuals(j) / group.exposure(j) /
                                (double(group.sensors.size() - d_count) * group.snapshots_in(j)));
            hidden = std::min(hidden, variance(group, j, 0) / group.exposure(j) / 10);
        }
    }
    freedom = std::max(0.5, std::min(freedom, 2 * d_data.spare_values(0)) - double(d_waves) / 2);
    const double step = std::min(0.8, 1.4 / std::sqrt(freedom));
    const double start =
        std::min(d_data.noise_known ? square(prior::worst_error) : 1.0,
                 std::max(seen, 10 * hidden) * std::exp(1 + prior::hopeless / 2 / freedom));

    double top = impossible, total = 0, error = 0;
    PerSource variances = PerSource::Zero(d_waves);
    const auto add = [&](double level, double mass) {
        double phase_factor = 1;
        const double term = std::log(mass) + log_likelihood(level) + log_directions(level) +
                            log_shapes(level, phase_factor) + log_independence(level);
        if (!std::isfinite(term))
            return true;
        const double kept = std::exp(std::min(0.0, top - term));
        top = std::max(top, term);
        const double weight = std::exp(term - top);
        total = kept * total + weight;
        error = kept * error + weight * std::sqrt(level);
        variances = kept * variances + weight * phase_factor * d_variances;
        return term > top - prior::hopeless / 2;
    };
    double level = start;
    while (level > hidden && add(level, step * level_density(level, d_data)))
        level *= std::exp(-step);
    if (level <= hidden) {
        double mass = 0;
        for (double lower = level; lower == level || lower > square(prior::rounding_error);
             lower /= std::exp(1))
            mass += level_density(lower, d_data);
        add(level / 10, mass);
    }
    if (!(total > 0))
        return;
    if (d_waves != d_data.sources && has_idle_wave(square(error / total)))
        return;
    d_result.evidence = top + std::log(total) + log_prior();
    d_result.error = error / total;
    d_result.variances = variances / total;
    rate_prominence();
}
} // namespace

Model::Model(Measurements measurements) : d_data(std::move(measurements))
{
    d_data.check();
}

Hypothesis Model::judge(const Directions& directions, Index signals, Index spreads) const
{
    Hypothesis result;
    result.directions = directions;
    result.signals = signals;
    result.spreads = spreads;
    result.variances.setConstant(directions.size(), square(d_data.manifold->beamwidth()));
    result.prominence.setConstant(directions.size(), 2);
    std::vector<Decomposition> fits;
    for (const Group& group : d_data.groups)
        if (!fits.emplace_back(*d_data.manifold, group, directions, signals, spreads).valid)
            return result;
    Evaluation(d_data, fits, result).integrate();
    return result;
}

} // namespace gr::wlidoa
