#include "search/report.h"
#include "linalg/algebra.h"
#include "model/constants.h"
#include "model/posterior.h"

#include <algorithm>
#include <cmath>

namespace gr::wlidoa
{

LinearFit linear_fit(const Manifold& manifold, const Problem& problem, const VectorXd& directions)
{
    problem.check(manifold.sensors());
    const Index count = directions.size();
    VectorXd energies = VectorXd::Zero(count), leaks = energies;
    LinearFit fit;
    for (const Snapshots& group : problem.groups) {
        const MatrixXcd steering = manifold.steering_vectors(directions, group.sensors);
        MatrixXcd inverse = steering.adjoint(), gram = times(inverse, steering);
        // The ridge makes sense of coinciding waves, and of more waves than sensors.
        gram.diagonal().array() +=
            1e-12 * std::max(double(steering.rows()), gram.trace().real() / 16);
        require(cholesky(gram), "directions must be finite");
        solve_lower(gram, inverse);
        solve_upper(gram, inverse);
        const MatrixXcd amplitudes = times(inverse, group.columns);
        for (Index k = 0; k < count; ++k) {
            energies(k) += amplitudes.row(k).squaredNorm();
            leaks(k) += (group.count - 1) * inverse.row(k).squaredNorm();
        }
        fit.residual += (group.columns - times(steering, amplitudes)).squaredNorm();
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
    require(powers.size() == directions.size() && variances.size() == directions.size() &&
                directions.allFinite(),
            "each direction must be finite, and have a power and a variance");
    std::vector<std::pair<double, Index>> order;
    for (Index k = 0; k < directions.size(); ++k)
        if (in_sector(manifold, directions(k), variances(k)))
            order.emplace_back(manifold.field_of_view().angle_deg(directions(k)), k);
    std::sort(order.begin(), order.end());

    const Index count = Index(order.size());
    double strongest = -1;
    Report result{VectorXd(count), VectorXd(count), VectorXd(count)};
    for (Index s = 0; s < count; ++s) {
        const Index k = order[size_t(s)].second, next = order[size_t((s + 1) % count)].second;
        const double deviation = std::sqrt(variances(k));
        result.angles_deg(s) = order[size_t(s)].first;
        result.powers_db(s) = 10 * std::log10(std::max(powers(k), 1e-30)) + 20 * std::log10(scale);
        result.std_deg(s) = manifold.field_of_view().deviation_deg(directions(k), deviation);
        if (powers(k) >= strongest) {
            strongest = powers(k);
            result.strongest_deg = result.angles_deg(s);
        }
        const bool merged = next != k && manifold.distance(directions(k), directions(next)) <
                                             deviation + std::sqrt(variances(next));
        // Off a grid an alias takes a search to find, and the posterior has met any that there is.
        result.confusable |= merged || deviation > prior::near_beams * manifold.beamwidth() ||
                             !manifold.aliases_deg(directions(k), 3 * deviation + 1e-7).empty();
    }
    return result;
}

} // namespace gr::wlidoa
