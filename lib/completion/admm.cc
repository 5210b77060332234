#include "completion/admm.h"
#include "checkpoint.h"
#include "linalg/algebra.h"

#include <algorithm>
#include <cmath>

namespace gr::wlidoa
{
namespace
{
// Much above 1.6 the factors no longer keep up, and the iteration cycles.
constexpr double relaxation = 1.45;
constexpr int check_interval = 10;
constexpr Index start_width = 8;
// rho Lambda certifies the optimum if its spectral norm is at most one. Well above, a direction
// is missing from the factors.
constexpr double certificate_slack = 1.02;
// Full weights leave many singular values near that limit. Factors that just miss one of them
// cycle, so a run that has not settled after so many iterations gains columns in any case.
constexpr int widening_interval = 100;
// With full weights, rho refers to a first X of this rms entry.
constexpr double usual_rms = 0.7;
constexpr double least_matrix_size = 1e-6;

AdmmSettings checked(AdmmSettings settings, const Lifting& lifting)
{
    require(std::isfinite(settings.rho) && settings.rho >= 0, "rho must be 0 or more");
    require(std::isfinite(settings.gamma) && settings.gamma >= 0, "gamma must be 0 or more");
    require(settings.tolerance >= 0, "tolerance must be 0 or more");
    require(settings.max_iterations >= 1, "max_iterations must be 1 or more");
    require(settings.width >= 0, "width must be 0 or more");
    // 1 / rho thresholds the singular values, which are smaller in a small matrix. Below 1 the
    // factors of a large one can lag so far that the iteration cycles.
    if (settings.rho == 0)
        settings.rho = std::max(1.0, 5 / std::pow(double(lifting.source().size()), 0.25));
    return settings;
}

Index capacity_for(const Lifting& lifting, int width)
{
    const Index full = std::min(lifting.rows(), lifting.cols());
    return width > 0 ? std::min<Index>(width, full) : full;
}
} // namespace

AdmmSolver::AdmmSolver(WeightedLifting map, const AdmmSettings& settings)
    : d_map(std::move(map)), d_settings(checked(settings, d_map.lifting())), d_ball(d_map),
      d_signal(MatrixXcd::Zero(d_map.lifting().size(), d_map.lifting().snapshots())),
      d_target(MatrixXcd::Zero(d_map.lifting().rows(), d_map.lifting().cols())),
      d_low_rank(d_target), d_scratch(d_target),
      d_factors(d_target.rows(), d_target.cols(), capacity_for(d_map.lifting(), settings.width))
{
}

AdmmSolver::AdmmSolver(Lifting lifting, const VectorXd& left, const VectorXd& right,
                       const AdmmSettings& settings)
    : AdmmSolver(WeightedLifting(std::move(lifting), left, right), settings)
{
}

void AdmmSolver::measure_through(MatrixXcd measure)
{
    require(measure.size() > 0, "measure must have a row");
    d_ball = NoiseBall(d_map, std::move(measure));
    d_has_solution = false;
}

// From the signal whose weighted matrix has the least energy.
void AdmmSolver::cold_start(double radius)
{
    d_signal.setZero();
    d_ball.project(d_signal, d_ball.on_grid() && d_map.is_diagonal() ? 0 : radius);
    d_target.setZero();
    d_low_rank.setZero();
    d_map.advance(d_target, 1, d_signal, d_low_rank);
    // Full weights can shrink the solution a hundredfold, and the penalty must follow.
    if (!d_map.is_diagonal())
        d_matrix_size = std::max(d_target.norm() / std::sqrt(double(d_target.size())) / usual_rms,
                                 least_matrix_size);
    d_scratch = d_target;
    d_factors.clear();
    d_factors.grow(d_scratch, d_settings.width > 0 ? d_settings.width : start_width, 0);
    d_factors.product(d_low_rank);
}

// g: the signal whose weighted matrix is nearest to S R^H - Lambda, drawn toward the samples.
void AdmmSolver::update_signal(double radius)
{
    d_map.least_squares(d_signal, d_low_rank, d_target);
    if (d_settings.gamma > 0)
        d_ball.pull(d_signal, d_settings.rho / d_matrix_size / d_settings.gamma);
    else
        d_ball.project(d_signal, radius);
}

void AdmmSolver::take(const MatrixXcd& samples, const Mask& observed)
{
    require(
        samples.rows() == d_ball.rows() && samples.cols() == d_signal.cols() &&
            observed.rows() == samples.rows() && observed.cols() == samples.cols(),
        "samples and observed must have one row a grid point or sensor, and one column a snapshot");
    require(observed.any(), "at least one sample must be observed");
    d_scale = d_ball.centre_on(samples, observed, d_map);
}

MatrixXcd AdmmSolver::least_energy(const MatrixXcd& samples, const Mask& observed)
{
    take(samples, observed);
    MatrixXcd signal = MatrixXcd::Zero(d_signal.rows(), d_signal.cols());
    d_ball.project(signal, 0);
    return signal * d_scale;
}

AdmmInfo AdmmSolver::solve(const MatrixXcd& samples, const Mask& observed, double radius, bool warm)
{
    require(std::isfinite(radius) && radius >= 0, "radius must be finite and 0 or more");
    take(samples, observed);
    d_history.clear();

    AdmmInfo info;
    if (d_scale * std::sqrt(double(observed.count())) <= (d_settings.gamma > 0 ? 0 : radius)) {
        d_signal.setZero();
        d_has_solution = false;
        return info;
    }
    const bool resumed = warm && d_has_solution;
    if (!resumed)
        cold_start(radius / d_scale);
    d_has_solution = true;
    const double rho = d_settings.rho / d_matrix_size;

    info.status = AdmmStatus::max_iterations;
    while (info.iterations < d_settings.max_iterations) {
        checkpoint();
        ++info.iterations;
        const bool check = info.iterations % check_interval == 0 ||
                           (info.iterations == 1 && resumed) ||
                           info.iterations == d_settings.max_iterations;
        update_signal(radius / d_scale);
        if (check)
            d_scratch = d_target;
        d_map.advance(d_target, relaxation, d_signal, d_low_rank); // F = X + Lambda, over-relaxed
        const double mismatch = check ? (d_target - d_scratch).norm() / relaxation : 0;
        d_factors.update(d_target, rho);
        if (check)
            d_scratch = d_low_rank;
        d_factors.product(d_low_rank);
        if (!check)
            continue;

        // With a small gamma the solution can be zero, so the data's own size is the least scale.
        info.primal_residual = mismatch / std::max(d_low_rank.norm(), d_matrix_size);
        const double change = (d_low_rank - d_scratch).norm();
        d_scratch = d_target - d_low_rank;
        info.dual_residual = change / std::max(d_scratch.norm(), 1e-12);
        d_history.push_back({info.iterations, info.primal_residual, info.dual_residual});

        const bool settled =
            std::max(info.primal_residual, info.dual_residual) < d_settings.tolerance;
        const Index before = d_factors.width();
        const bool overdue = !d_map.is_diagonal() && !settled && before < d_factors.capacity() &&
                             info.iterations % widening_interval == 0;
        const bool narrow = before < std::min(d_target.rows(), d_target.cols()) &&
                            (before < d_factors.capacity() || settled ||
                             info.iterations == d_settings.max_iterations) &&
                            d_factors.grow(d_scratch, std::max<Index>(4, before / 4),
                                           overdue ? 0 : certificate_slack / rho);
        if (narrow && d_factors.width() > before)
            continue;
        if (narrow || settled) {
            info.status = narrow ? AdmmStatus::width_binds : AdmmStatus::solved;
            break;
        }
    }
    info.width = int(d_factors.width());
    return info;
}

} // namespace gr::wlidoa
