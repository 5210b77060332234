#include "search/plane_waves.h"
#include "checkpoint.h"
#include "linalg/algebra.h"

#include <algorithm>
#include <cmath>

namespace gr::wlidoa
{
namespace
{
constexpr int max_polish_steps = 60;
} // namespace

PlaneWaveFitter::PlaneWaveFitter(const Measurements& measurements, Index max_count)
    : d_manifold(measurements.manifold)
{
    require(d_manifold && !measurements.groups.empty(), "there must be a manifold and a group");
    require(max_count >= 1 && max_count <= max_sources, "from 1 to 64 sources can be fitted");
    require(d_manifold->dimensions() == 1, "only directions of one number can be fitted");
    d_spectrum = d_manifold->scan().zeros();
    d_derivatives = d_steering.setZero(d_manifold->sensors(), max_count);
    for (const Group& group : measurements.groups) {
        require(group.sensors.size() > max_count, "each group needs more sensors than sources");
        d_projections.emplace_back(*d_manifold, group, max_count);
    }
    d_damped = d_curvature.setZero(max_count, max_count);
    d_gradient.resize(max_count);
}

Fit PlaneWaveFitter::evaluate(Directions directions)
{
    require(directions.size() <= d_gradient.size(), "more waves than the fitter was made for");
    for (double& direction : directions)
        direction = d_manifold->confine(direction);
    d_manifold->steer(directions, d_steering);
    Fit fit{directions, 0};
    for (Projection& projection : d_projections)
        fit.residual += projection.project(d_steering, directions.size());
    return fit;
}

Fit PlaneWaveFitter::polish(const Directions& start, double tolerance, double rival)
{
    const Index count = start.size();
    checkpoint();
    Directions allowed = start;
    for (double& direction : allowed)
        direction = d_manifold->stand_in(direction);
    Fit fit = evaluate(allowed);
    // Damping must fade with the residual, or it would hide what close waves have left to gain.
    double damping = std::min(1e-3, fit.residual);
    bool moved = true;
    for (int step = 0; step < max_polish_steps && count > 0 && std::isfinite(fit.residual);
         ++step) {
        if (moved) {
            d_curvature.topLeftCorner(count, count).setZero();
            d_gradient.setZero();
            d_manifold->differentiate(fit.directions, d_steering, d_derivatives);
            for (Projection& projection : d_projections)
                projection.add_linearisation(d_derivatives, d_curvature, d_gradient);
        }
        Eigen::Ref<MatrixXd> damped = d_damped.topLeftCorner(count, count);
        damped = d_curvature.topLeftCorner(count, count);
        damped.diagonal().array() = damped.diagonal().array() * (1 + damping) + 1e-30;
        Directions move = d_gradient.head(count);
        if (!cholesky(damped))
            break;
        solve_lower(damped, move);
        solve_upper(damped, move);

        // What the linear model promises, which near a minimum is all there is to gain.
        const double promised = move.dot(d_gradient.head(count));
        if (!(promised > tolerance * fit.residual + 1e-28))
            break;
        if (step >= 2 && fit.residual - 4 * promised > rival)
            break;
        // The linear model holds for a fraction of a beam at most.
        move *= std::min(1.0, 0.4 * beamwidth() / move.cwiseAbs().maxCoeff());
        const Fit trial = evaluate(fit.directions + move);
        moved = trial.residual < fit.residual;
        if (moved)
            fit = trial;
        damping = moved ? std::min(damping / 8, fit.residual)
                        : std::max(damping * 8, std::min(0.03, 10 * fit.residual));
    }
    std::sort(fit.directions.begin(), fit.directions.end());
    return fit;
}

Directions PlaneWaveFitter::best_additions(const Directions& present, Index count)
{
    const double residual = evaluate(present).residual;
    if (!std::isfinite(residual) || residual == 0)
        return {};
    d_spectrum.setZero();
    for (Projection& projection : d_projections)
        projection.add_scan(d_spectrum, 1 / std::sqrt(residual));

    return d_manifold->scan().peaks(d_spectrum, count);
}

PerSource PlaneWaveFitter::removal_costs(const Directions& present)
{
    PerSource costs = PerSource::Zero(present.size());
    if (std::isfinite(evaluate(present).residual))
        for (Projection& projection : d_projections)
            projection.add_removal_costs(costs);
    return costs;
}

// The first moment of the pair's amplitudes, which stays finite when they are huge and cancel.
double PlaneWaveFitter::centroid(const Directions& present, Index first)
{
    const Index second = (first + 1) % present.size();
    const double apart = d_manifold->difference(present(second), present(first));
    if (!std::isfinite(evaluate(present).residual))
        return present(first);
    const Complex overlap = d_steering.col(first).dot(d_steering.col(second));
    const double own = d_steering.col(first).squaredNorm();
    const MatrixXcd amplitudes = d_projections[0].amplitudes();
    const Complex aligned = amplitudes(second, 0) * overlap / own;
    return d_manifold->confine(
        present(first) + apart * std::real(aligned / (amplitudes(first, 0) + aligned + 1e-150)));
}

} // namespace gr::wlidoa
