#include "search/report.h"
#include "linalg/algebra.h"
#include "model/constants.h"

#include <algorithm>
#include <cmath>

namespace gr::wlidoa
{
namespace
{
// Off the grid an alias takes a search to find, and the posterior has already met any that there
// is.
bool has_alias(const Manifold& manifold, double direction, double deviation)
{
    const double margin = std::min(3 * deviation + 1e-7, manifold.beamwidth());
    return manifold.on_grid() && std::abs(direction) + manifold.scale().spacing + margin >= 1;
}
} // namespace

LinearFit linear_fit(const Manifold& manifold, const Problem& problem, const VectorXd& directions)
{
    problem.check(manifold.sensors());
    const Index count = directions.size();
    VectorXd energies = VectorXd::Zero(count), leaks = energies;
    LinearFit fit;
    for (const Snapshots& group : problem.groups) {
        const MatrixXcd waves = manifold.steering_vectors(directions, group.sensors);
        MatrixXcd inverse = waves.adjoint(), gram = times(inverse, waves);
        // The ridge makes sense of coinciding waves, and of more waves than sensors.
        gram.diagonal().array() += 1e-12 * std::max(double(waves.rows()), gram.trace().real() / 16);
        require(cholesky(gram), "directions must be finite");
        solve_lower(gram, inverse);
        solve_upper(gram, inverse);
        const MatrixXcd amplitudes = times(inverse, group.columns);
        for (Index k = 0; k < count; ++k) {
            energies(k) += amplitudes.row(k).squaredNorm();
            leaks(k) += (group.count - 1) * inverse.row(k).squaredNorm();
        }
        fit.residual += (group.columns - times(waves, amplitudes)).squaredNorm();
    }
    fit.noise_power =
        fit.residual / std::max(problem.values() - double(count) * (problem.count() + 0.5), 0.5);
    // Amplitudes hold some noise, which over many snapshots would overstate a weak source's power.
    fit.powers = (energies - fit.noise_power * leaks).cwiseMax(energies / 100) / problem.count();
    return fit;
}

Report report(const Manifold& manifold, const VectorXd& directions, const VectorXd& powers,
              const VectorXd& variances, double scale)
{
    const Index count = directions.size();
    require(powers.size() == count && variances.size() == count && directions.allFinite(),
            "each direction must be finite, and have a power and a variance");
    std::vector<std::pair<double, Index>> order;
    for (Index k = 0; k < count; ++k)
        order.emplace_back(manifold.angle_deg(directions(k)), k);
    std::sort(order.begin(), order.end());

    Report result{VectorXd(count), VectorXd(count), VectorXd(count)};
    for (Index s = 0; s < count; ++s) {
        const Index k = order[size_t(s)].second, next = order[size_t((s + 1) % count)].second;
        const double deviation = std::sqrt(variances(k));
        result.angles_deg(s) = order[size_t(s)].first;
        result.powers_db(s) = 10 * std::log10(std::max(powers(k), 1e-30)) + 20 * std::log10(scale);
        result.std_deg(s) = manifold.deviation_deg(directions(k), deviation);
        if (powers(k) == powers.maxCoeff())
            result.strongest_deg = result.angles_deg(s);
        const bool merged = next != k && manifold.distance(directions(k), directions(next)) <
                                             deviation + std::sqrt(variances(next));
        result.confusable |= merged || deviation > prior::near_beams * manifold.beamwidth() ||
                             has_alias(manifold, directions(k), deviation);
    }
    return result;
}

} // namespace gr::wlidoa
