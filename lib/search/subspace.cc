#include "search/subspace.h"
#include "linalg/algebra.h"
#include "model/constants.h"

#include <unsupported/Eigen/SpecialFunctions>

#include <algorithm>
#include <cmath>

namespace gr::wlidoa
{
namespace
{
double median(VectorXd values)
{
    std::sort(values.begin(), values.end());
    return (values(values.size() / 2) + values((values.size() - 1) / 2)) / 2;
}

Group long_group(const Snapshots& snapshots, const Subspace& subspace, Index sources)
{
    const Index sensors = snapshots.sensors.size();
    const Index needed = sources / std::max<Index>(2 * (sensors - sources), 1) + 1;
    Group group;
    group.signals = std::min(std::max(subspace.rank, needed), sensors - 1);
    const auto gains = subspace.gains.array();
    // The elements' errors are alike on every channel, and where they outweigh the noise, so are
    // the weights.
    const double noise = subspace.variances(0),
                 errors = std::pow(prior::least_error, 2) *
                          median(subspace.columns.col(0).array().abs2() / gains.square());
    group.gains = ((errors + noise) / (errors + noise / gains.square())).sqrt();
    const VectorXd factors = group.gains.array() / gains;
    // The other groups' columns hold all of their snapshots' energy.
    group.columns = (std::sqrt(snapshots.count) * factors).asDiagonal() *
                    subspace.columns.leftCols(group.signals);
    const double scale = factors.squaredNorm() / double(sensors) * snapshots.count;
    group.noise = subspace.variances.head(group.signals) * scale;
    group.noise_floor = *subspace.noise_power * scale;
    return group;
}

Group short_group(const Snapshots& snapshots, const Subspace& subspace, double noise_power)
{
    Group group;
    group.gains = subspace.gains;
    group.columns = subspace.columns;
    // A lone snapshot is a signal column whether or not it holds a signal.
    group.signals = subspace.rank > 0 ? subspace.rank : group.columns.cols() == 1;
    group.rest_snapshots =
        group.columns.cols() > group.signals ? Index(snapshots.count) - group.signals : 0;
    group.noise.setConstant(group.parts(), noise_power);
    group.noise_floor = noise_power * snapshots.count;
    return group;
}
} // namespace

// Newton's method on the logs of both. There the nearer tail is concave, so the steps converge.
double gamma_quantile(double shape, double probability)
{
    const bool upper = probability > 0.5;
    const double tail = upper ? 1 - probability : probability, log_gamma = std::lgamma(shape);
    double value = shape * std::exp((upper ? 2 : -2) / std::sqrt(shape)), move = 1;
    for (int step = 0; step < 50 && std::abs(move) > 1e-7; ++step) {
        const double mass =
            upper ? Eigen::numext::igammac(shape, value) : Eigen::numext::igamma(shape, value);
        move = std::log(tail / mass) * mass / std::exp(shape * std::log(value) - value - log_gamma);
        value *= std::exp(upper ? -move : move);
    }
    return value;
}

// The rank ends at the last eigenvalue above the Tracy-Widom edge of the noise that the weaker
// ones suggest.
Subspace short_subspace(const Snapshots& group)
{
    const Index sensors = group.sensors.size();
    Subspace subspace{0, VectorXd::Ones(sensors), group.columns};
    if (group.columns.cols() == 1)
        return subspace;
    VectorXd energies;
    MatrixXcd vectors;
    eigenpairs(times(group.columns.adjoint(), group.columns), energies, vectors);
    const Index kept = std::min(vectors.cols(), Index(group.count));
    subspace.columns = times(group.columns, vectors.rightCols(kept).rowwise().reverse());
    energies = subspace.columns.colwise().squaredNorm();

    double weaker = prior::rounding_floor * energies(0);
    for (Index k = kept - 2; k >= 0 && subspace.rank == 0; --k) {
        weaker += energies(k + 1);
        const double rows = std::sqrt(double(sensors - k)),
                     cols = std::sqrt(group.count - double(k));
        const double edge = (rows + cols) * (rows + cols + std::cbrt(1 / rows + 1 / cols));
        const double freedom = double(sensors - k - 1) * (group.count - double(k + 1));
        if (energies(k) > edge * weaker / freedom &&
            energies(k) > edge * weaker / gamma_quantile(freedom, prior::false_signal)) {
            subspace.rank = k + 1;
            subspace.noise_power = weaker / freedom;
        }
    }
    return subspace;
}

Measurements measurements_of(const Problem& problem, const std::vector<Subspace>& subspaces,
                             Index sources)
{
    // The longest group tells the noise best: in a short one a source may pass for noise.
    std::optional<double> noise_power = problem.noise_power;
    Measurements data;
    double longest = 0;
    for (size_t g = 0; g < subspaces.size(); ++g) {
        data.snapshots = std::max(data.snapshots, problem.groups[g].count);
        if (!problem.noise_power && subspaces[g].noise_power && problem.groups[g].count > longest) {
            longest = problem.groups[g].count;
            noise_power = subspaces[g].noise_power;
        }
    }
    data.noise_known = noise_power.has_value();
    data.error_hint = problem.array_error;
    data.given_count = sources;

    const double energy = problem.energy();
    for (size_t g = 0; g < subspaces.size(); ++g) {
        const Snapshots& snapshots = problem.groups[g];
        Group& group = data.groups.emplace_back(
            subspaces[g].is_long()
                ? long_group(snapshots, subspaces[g], std::max<Index>(sources, 0))
                : short_group(snapshots, subspaces[g], noise_power.value_or(0)));
        group.sensors = snapshots.sensors;
        group.snapshots = snapshots.count;
        group.power.setConstant(group.parts(), 1e-100);
        if (data.noise_known) {
            for (Index t = 0; t < group.columns.cols(); ++t)
                group.power(group.part_of(t)) +=
                    group.columns.col(t).squaredNorm() /
                    (double(group.sensors.size()) * group.snapshots_in(group.part_of(t)));
        } else {
            // Noise does not follow the signal, as the elements' errors do.
            double values = 0;
            for (const Snapshots& other : problem.groups)
                values += double(other.sensors.size()) *
                          std::min(other.count, double(group.signals + group.rest_snapshots));
            group.power.array() += energy / values;
        }
    }
    return data;
}

} // namespace gr::wlidoa
