#include "completion/noise_ball.h"
#include "checkpoint.h"
#include "linalg/algebra.h"

#include <cmath>

namespace gr::wlidoa
{
namespace
{
// What the sensors see of the signal with less than this share of their best power gain is no
// constraint on it.
constexpr double least_gain = 1e-10;
// Eigenvalues below this share of the largest are rounding errors.
constexpr double least_yield = 1e-15;
} // namespace

NoiseBall::NoiseBall(const WeightedLifting& map, MatrixXcd measure) : d_measure(std::move(measure))
{
    const Lifting& lifting = map.lifting();
    require(on_grid() || (d_measure.cols() == lifting.size() && d_measure.allFinite()),
            "measure must be finite, with one column a grid point");
    d_samples.setZero(on_grid() ? lifting.size() : d_measure.rows(), lifting.snapshots());
    d_centre = d_misfits = d_yields = real_view(d_samples, map.blocks());
}

NoiseBall::Coordinates NoiseBall::coordinates_of(const Mask& observed, Index block,
                                                 const WeightedLifting& map) const
{
    const Index size = map.lifting().size(), snapshots = observed.cols() / map.blocks();
    const auto seen = observed.middleCols(block * snapshots, snapshots);
    Coordinates found;
    if (!seen.any())
        return found;
    // Column k gives observed value k as a function of the block's signal.
    MatrixXcd forms = MatrixXcd::Zero(size * snapshots, 2 * seen.count());
    for (Index n = 0, k = 0; n < seen.size(); ++n) {
        const Index row = n % rows(), t = n / rows();
        if (!seen(row, t))
            continue;
        if (on_grid())
            forms(n, k) = 1;
        else
            forms.col(k).segment(t * size, size) = d_measure.row(row).adjoint();
        forms.col(k + 1) = Complex(0, 1) * forms.col(k);
        found.observed.insert(found.observed.end(), {2 * n, 2 * n + 1});
        k += 2;
    }
    const MatrixXd columns = real_view(forms, forms.cols());
    MatrixXd back;
    if (map.is_diagonal())
        back = map.inverse_diagonal().col(block).asDiagonal() * columns;
    else
        back = map.inverse_gram() * columns;
    eigenpairs(MatrixXd(columns.transpose() * back), found.yields, found.basis);
    found.analysis = (columns * found.basis).transpose();
    found.synthesis = back * found.basis;
    const VectorXd gains = found.analysis.rowwise().squaredNorm();
    found.yields = (gains.array() > least_gain * gains.maxCoeff() &&
                    found.yields.array() > least_yield * found.yields.maxCoeff())
                       .select(found.yields, 0);
    return found;
}

double NoiseBall::centre_on(const MatrixXcd& samples, const Mask& observed,
                            const WeightedLifting& map)
{
    d_samples = observed.select(samples, Complex(0));
    require(d_samples.allFinite(), "the observed samples must be finite");
    const double rms = d_samples.stableNorm() / std::sqrt(double(observed.count()));
    const auto values = real_view(d_samples, map.blocks());
    if (rms > 0)
        d_samples *= 1 / rms;
    if (on_grid() && map.is_diagonal()) {
        d_centre = values;
        for (Index n = 0; n < d_yields.size(); ++n)
            d_yields(n) = observed(n / 2) ? map.inverse_diagonal()(n) : 0;
        return rms;
    }

    d_coordinates.clear();
    d_yields.setZero();
    for (Index block = 0; block < map.blocks(); ++block) {
        checkpoint();
        const MatrixXd& diagonal = map.inverse_diagonal();
        const bool as_before =
            block > 0 && observed.col(block) == observed.col(block - 1) &&
            (!map.is_diagonal() || diagonal.col(block) == diagonal.col(block - 1));
        d_coordinates.push_back(
            as_before ? d_coordinates.back()
                      : std::make_shared<Coordinates>(coordinates_of(observed, block, map)));
        const Coordinates& own = *d_coordinates.back();
        const VectorXd measured = values.col(block)(own.observed);
        d_centre.col(block).head(measured.size()) = own.basis.transpose() * measured;
        d_yields.col(block).head(measured.size()) = own.yields;
    }
    return rms;
}

void NoiseBall::find_misfits(MatrixXcd& signal)
{
    const auto values = real_view(signal, d_centre.cols());
    d_misfits = d_centre;
    if (d_coordinates.empty())
        d_misfits -= values;
    for (Index block = 0; block < Index(d_coordinates.size()); ++block)
        if (const MatrixXd& analysis = d_coordinates[size_t(block)]->analysis; analysis.size() > 0)
            d_misfits.col(block).head(analysis.rows()).noalias() -= analysis * values.col(block);
}

void NoiseBall::close_misfits(MatrixXcd& signal, double slack)
{
    auto values = real_view(signal, d_centre.cols());
    for (Index n = 0; n < d_misfits.size(); ++n)
        d_misfits(n) = d_yields(n) > 0 ? d_misfits(n) / (d_yields(n) + slack) : 0;
    if (d_coordinates.empty())
        values += d_yields.cwiseProduct(d_misfits);
    for (Index block = 0; block < Index(d_coordinates.size()); ++block)
        if (const MatrixXd& synthesis = d_coordinates[size_t(block)]->synthesis;
            synthesis.size() > 0)
            values.col(block).noalias() += synthesis * d_misfits.col(block).head(synthesis.cols());
}

// The reciprocal of the slack that ends on the edge of the ball. The reciprocal of the misfit is
// concave in it, so Newton's steps from 0 rise to the root without passing it.
double NoiseBall::multiplier(double radius) const
{
    double multiplier = 0;
    for (int step = 0; step < 30; ++step) {
        double squared = 0, slope = 0;
        for (Index n = 0; n < d_misfits.size(); ++n) {
            if (d_yields(n) == 0)
                continue;
            const double kept = 1 / (1 + multiplier * d_yields(n));
            const double term = std::pow(d_misfits(n) * kept, 2);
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

void NoiseBall::project(MatrixXcd& signal, double radius)
{
    const bool exact = radius < 1e-12;
    if (exact && d_coordinates.empty()) {
        auto values = real_view(signal, d_centre.cols());
        values = (d_yields.array() > 0).select(d_centre, values);
        return;
    }
    find_misfits(signal);
    close_misfits(signal, exact ? 0 : 1 / multiplier(radius));
}

void NoiseBall::pull(MatrixXcd& signal, double slack)
{
    find_misfits(signal);
    close_misfits(signal, slack);
}

} // namespace gr::wlidoa
