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

bool positive(const VectorXd& weights)
{
    return weights.allFinite() && (weights.array() > 0).all();
}

// The real and imaginary parts from one entry on. Plain loops over these vectorise well.
double* parts(MatrixXcd& matrix, Index entry)
{
    return reinterpret_cast<double*>(matrix.data() + entry);
}
} // namespace

AdmmSolver::AdmmSolver(Lifting lifting, const VectorXd& left, const VectorXd& right,
                       const AdmmSettings& settings)
    : d_lifting(std::move(lifting)), d_settings(checked(settings, d_lifting)),
      d_factors(d_lifting.rows(), d_lifting.cols(), capacity_for(d_lifting, settings.width))
{
    require(left.size() == d_lifting.rows() && right.size() == d_lifting.cols(),
            "there must be one left weight a row and one right weight a column");
    require(positive(left) && positive(right), "weights must be finite and above 0");
    const MatrixXd weights =
        (left / left.mean()).cwiseSqrt() * (right / right.mean()).cwiseSqrt().transpose();
    d_weights = weights.reshaped().transpose().replicate(2, 1);
    d_coverage = d_lifting.adjoint(weights.cwiseAbs2().cast<Complex>()).real();
    d_samples.setZero(d_lifting.size(), d_lifting.snapshots());
    d_signal = d_misfits = d_samples;
    d_yields = d_coverage;
    d_target.setZero(d_lifting.rows(), d_lifting.cols());
    d_low_rank = d_scratch = d_target;
}

void AdmmSolver::measure_through(MatrixXcd measure)
{
    require(measure.rows() >= 1 && measure.cols() == d_signal.rows() && measure.allFinite(),
            "measure must be finite, with one column a grid point");
    d_measure = std::move(measure);
    d_misfits = d_samples.setZero(d_measure.rows(), d_signal.cols());
    d_yields.resize(d_measure.rows(), d_signal.cols());
    d_has_solution = false;
}

void AdmmSolver::take_samples(const MatrixXcd& samples, const Mask& observed)
{
    d_samples = observed.select(samples, Complex(0));
    require(d_samples.allFinite(), "the observed samples must be finite");
    if (d_measure.size() == 0) {
        d_yields = observed.select(d_coverage.cwiseInverse(), 0);
        return;
    }
    d_analyses.clear();
    d_syntheses.clear();
    for (Index t = 0; t < d_samples.cols(); ++t) {
        const MatrixXcd rows = observed.col(t).cast<double>().asDiagonal() * d_measure;
        const MatrixXcd back = d_coverage.col(t).cwiseInverse().asDiagonal() * rows.adjoint();
        VectorXd yields;
        MatrixXcd basis;
        eigenpairs(times(rows, back), yields, basis);
        // What the sensors can hardly see of the signal is no constraint on it.
        d_yields.col(t) = (yields.array() > 1e-10 * yields.maxCoeff()).select(yields, 0);
        d_samples.col(t) = times(basis.adjoint(), d_samples.col(t));
        d_analyses.push_back(times(basis.adjoint(), rows));
        d_syntheses.push_back(times(back, basis));
    }
}

void AdmmSolver::cold_start(double radius)
{
    d_signal.setZero();
    draw_to_samples(d_measure.size() > 0 ? radius : 0);
    d_target.setZero();
    d_low_rank.setZero();
    update_target();
    d_target /= relaxation;
    d_scratch = d_target;
    d_factors.clear();
    d_factors.grow(d_scratch, d_settings.width > 0 ? d_settings.width : start_width, 0);
    d_factors.product(d_low_rank);
}

// The gamma / rho that puts the observed samples on the edge of the ball. The reciprocal of the
// misfit is concave in it, so Newton's steps from 0 rise to the root without passing it.
double AdmmSolver::ball_multiplier(double radius) const
{
    double multiplier = 0;
    for (int step = 0; step < 30; ++step) {
        double squared = 0, slope = 0;
        for (Index n = 0; n < d_misfits.size(); ++n) {
            if (d_yields(n) == 0)
                continue;
            const double kept = 1 / (1 + multiplier * d_yields(n));
            const double term = std::norm(d_misfits(n) * kept);
            squared += term;
            slope += term * kept * d_yields(n);
        }
        const double excess = std::sqrt(squared) / radius - 1;
        if (excess < 1e-9)
            break;
        multiplier += excess * squared / slope;
    }
    return multiplier;
}

// g: the weighted mean of S R^H - Lambda over each sample's entries, drawn toward the data.
void AdmmSolver::update_signal(double radius)
{
    const int* source = d_lifting.source().data();
    const Index plain = d_lifting.rows() * d_lifting.first_conjugate();
    d_signal.setZero();
    for (Index e = 0; e < plain; e += d_lifting.run()) {
        double* __restrict sum = parts(d_signal, source[e]);
        const double *weight = &d_weights(0, e), *low_rank = parts(d_low_rank, e),
                     *target = parts(d_target, e);
        for (Index i = 0; i < 2 * d_lifting.run(); ++i)
            sum[i] += weight[i] * (2 * low_rank[i] - target[i]);
    }
    for (Index e = plain; e < d_target.size(); ++e)
        d_signal(source[e]) += d_weights(0, e) * std::conj(2.0 * d_low_rank(e) - d_target(e));
    d_signal.array() /= d_coverage.array();
    draw_to_samples(d_settings.gamma > 0 ? -1 : radius);
}

// Onto the ball of that radius, or with a radius below 0, as far as gamma pays for.
void AdmmSolver::draw_to_samples(double radius)
{
    const bool on_grid = d_measure.size() == 0, exact = radius >= 0 && radius < 1e-12;
    if (on_grid && exact) {
        d_signal = (d_yields.array() > 0).select(d_samples, d_signal);
        return;
    }
    if (on_grid)
        d_misfits = d_samples - d_signal;
    for (Index t = 0; t < d_signal.cols() && !on_grid; ++t)
        d_misfits.col(t) = d_samples.col(t) - d_analyses[size_t(t)].lazyProduct(d_signal.col(t));
    const double slack = exact        ? 0
                         : radius < 0 ? d_settings.rho / d_settings.gamma
                                      : 1 / ball_multiplier(radius);
    for (Index n = 0; n < d_misfits.size(); ++n)
        d_misfits(n) *= d_yields(n) > 0 ? (on_grid ? d_yields(n) : 1) / (d_yields(n) + slack) : 0;
    if (on_grid)
        d_signal += d_misfits;
    for (Index t = 0; t < d_signal.cols() && !on_grid; ++t)
        d_signal.col(t) += d_syntheses[size_t(t)].lazyProduct(d_misfits.col(t));
}

// F = X + Lambda, over-relaxed.
void AdmmSolver::update_target()
{
    const int* source = d_lifting.source().data();
    const Index plain = d_lifting.rows() * d_lifting.first_conjugate();
    for (Index e = 0; e < plain; e += d_lifting.run()) {
        double* __restrict target = parts(d_target, e);
        const double *weight = &d_weights(0, e), *low_rank = parts(d_low_rank, e),
                     *signal = parts(d_signal, source[e]);
        for (Index i = 0; i < 2 * d_lifting.run(); ++i)
            target[i] += relaxation * (weight[i] * signal[i] - low_rank[i]);
    }
    for (Index e = plain; e < d_target.size(); ++e)
        d_target(e) +=
            relaxation * (d_weights(0, e) * std::conj(d_signal(source[e])) - d_low_rank(e));
}

AdmmInfo AdmmSolver::solve(const MatrixXcd& samples, const Mask& observed, double radius, bool warm)
{
    require(
        samples.rows() == d_samples.rows() && samples.cols() == d_signal.cols() &&
            observed.rows() == samples.rows() && observed.cols() == samples.cols(),
        "samples and observed must have one row a grid point or sensor, and one column a snapshot");
    require(std::isfinite(radius) && radius >= 0, "radius must be finite and 0 or more");
    require(observed.any(), "at least one sample must be observed");
    take_samples(samples, observed);

    AdmmInfo info;
    const double norm = d_samples.stableNorm();
    if (norm <= (d_settings.gamma > 0 ? 0 : radius)) {
        d_signal.setZero();
        d_has_solution = false;
        return info;
    }
    d_scale = norm / std::sqrt(double(observed.count()));
    d_samples *= 1 / d_scale;
    const bool resumed = warm && d_has_solution;
    if (!resumed)
        cold_start(radius / d_scale);
    d_has_solution = true;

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
        update_target();
        const double mismatch = check ? (d_target - d_scratch).norm() / relaxation : 0;
        d_factors.update(d_target, d_settings.rho);
        if (check)
            d_scratch = d_low_rank;
        d_factors.product(d_low_rank);
        if (!check)
            continue;

        // With a small gamma the solution can be zero, so the data's own size is the least scale.
        const double lifted = (d_coverage.array() * d_signal.array().abs2()).sum();
        info.primal_residual = mismatch / std::sqrt(std::max(lifted, 1.0));
        const double change = (d_low_rank - d_scratch).norm();
        d_scratch = d_target - d_low_rank;
        info.dual_residual = change / std::max(d_scratch.norm(), 1e-12);

        const bool settled =
            std::max(info.primal_residual, info.dual_residual) < d_settings.tolerance;
        const Index before = d_factors.width();
        const bool narrow = before < std::min(d_lifting.rows(), d_lifting.cols()) &&
                            (before < d_factors.capacity() || settled ||
                             info.iterations == d_settings.max_iterations) &&
                            d_factors.grow(d_scratch, std::max<Index>(4, before / 4),
                                           certificate_slack / d_settings.rho);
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
