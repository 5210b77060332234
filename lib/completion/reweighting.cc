#include "completion/reweighting.h"
#include "checkpoint.h"
#include "linalg/algebra.h"

#include <algorithm>
#include <cmath>

namespace gr::wlidoa
{
namespace
{
const double root_two = std::sqrt(2.0);

std::vector<Reweighter::Samples> samples_of(const Measurements& measurements)
{
    std::vector<Reweighter::Samples> samples;
    for (const Group& group : measurements.groups)
        samples.push_back({group.sensors, group.gains.cwiseInverse().asDiagonal() * group.columns});
    return samples;
}
} // namespace

Reweighter::Reweighter(const Measurements& measurements, Index size)
    : Reweighter(measurements.manifold->from_virtual_line(), samples_of(measurements), size)
{
}

// The real basis pairs entry i of a vector with its mirror image. It has their sums first, then
// the centre entry if there is one, then their differences over j.
Reweighter::Reweighter(const MatrixXcd& measure, std::vector<Samples> samples, Index size)
    : d_size(size), d_pencil((size + 1) / 2), d_samples(std::move(samples)),
      d_real_steering(size, d_pencil), d_steering(size, size),
      d_real_covariance(MatrixXd::Zero(d_pencil, d_pencil)), d_cost(size, size),
      d_covariance(d_pencil, d_pencil)
{
    require(size >= 3 && size % 2 == 1 && size >= measure.cols(),
            "size must be odd, 3 or more, and hold the virtual line");
    const Index sensors = measure.rows();
    Index snapshots = 0;
    for (const Samples& group : d_samples) {
        require(group.sensors.size() > 0 && group.sensors.size() == group.columns.rows() &&
                    group.sensors.minCoeff() >= 0 && group.sensors.maxCoeff() < sensors,
                "each row of the samples must belong to a row of measure");
        snapshots += group.columns.cols();
    }
    d_signal.setZero(size, snapshots);
    d_dual.setZero(sensors, snapshots);

    // Half steps, because the centre of an even pencil lies between two points.
    const Index turn = 2 * size;
    VectorXcd roots(turn);
    for (Index k = 0; k < turn; ++k)
        roots(k) = std::polar(1.0, two_pi * double(k) / double(turn));

    const Index pairs = d_pencil / 2;
    d_real_steering.setOnes();
    for (Index l = 0; l < size; ++l) {
        for (Index i = 0; i < pairs; ++i) {
            const Complex entry = root_two * roots(l * (d_pencil - 1 - 2 * i) % turn);
            d_real_steering(l, i) = entry.real();
            d_real_steering(l, d_pencil - pairs + i) = entry.imag();
        }
        Index phase = l * (size - 1) % turn;
        for (Index n = 0; n < size; ++n) {
            d_steering(n, l) = roots(phase);
            phase -= 2 * l;
            phase += phase < 0 ? turn : 0;
        }
    }
    d_sensor_steering.resize(size, 2 * sensors);
    const MatrixXcd at_sensors = times(measure, d_steering.topRows(measure.cols()));
    d_sensor_steering << at_sensors.real().transpose(), -at_sensors.imag().transpose();
}

void Reweighter::analyse(const MatrixXcd& signal)
{
    require(signal.rows() == d_size, "the signal must have one row a grid point");
    const Index d = d_pencil, pairs = d / 2, odd = d - pairs;

    // Along a diagonal of H H^H one product leaves the sum and one enters.
    auto& c = d_covariance;
    for (Index i = 0; i < d; ++i)
        c(i, 0) = signal.middleRows(i, d).cwiseProduct(signal.topRows(d).conjugate()).sum();
    for (Index j = 1; j < d; ++j) {
        auto column = c.col(j).tail(d - j);
        column = c.col(j - 1).segment(j - 1, d - j);
        for (Index t = 0; t < signal.cols(); ++t)
            column += signal.col(t).tail(d - j) * std::conj(signal(j - 1 + d, t)) -
                      signal.col(t).segment(j - 1, d - j) * std::conj(signal(j - 1, t));
        c.col(j).head(j) = c.row(j).head(j).adjoint();
    }

    // The real part of C in the real basis is the forward-backward average. Lower triangle only.
    for (Index j = 0; j < odd; ++j) {
        for (Index i = 0; i < odd; ++i) {
            const Complex near = c(i, j) + std::conj(c(d - 1 - i, d - 1 - j));
            const Complex far = c(i, d - 1 - j) + std::conj(c(d - 1 - i, j));
            const double scale = 0.5 / ((i < pairs ? 1 : root_two) * (j < pairs ? 1 : root_two));
            d_real_covariance(i, j) = scale * (near + far).real();
            if (i < pairs)
                d_real_covariance(odd + i, j) = scale * (near + far).imag();
            if (i < pairs && j < pairs)
                d_real_covariance(odd + i, odd + j) = scale * (near - far).real();
        }
    }
    VectorXd energies;
    eigenpairs(d_real_covariance, energies, d_vectors);
    d_singular_values = energies.reverse().cwiseMax(0).cwiseSqrt();
}

bool Reweighter::round(double epsilon)
{
    const Index sensors = d_dual.rows(), snapshots = d_dual.cols();

    d_spectra.noalias() = d_real_steering * d_vectors;
    for (Index k = 0; k < d_pencil; ++k)
        d_spectra.col(k) /= std::sqrt(std::hypot(d_singular_values(d_pencil - 1 - k) / epsilon, 1));
    d_cost.setZero();
    d_cost.selfadjointView<Eigen::Lower>().rankUpdate(d_spectra);
    d_cost = d_cost.cwiseAbs2();
    checkpoint();
    if (!cholesky(d_cost))
        return false;

    // c = W^-1 E^H (E W^-1 E^H)^-1 y, where E holds the steering vectors at the sensors.
    d_whitened = d_sensor_steering;
    solve_lower(d_cost, d_whitened);
    d_products.noalias() = d_whitened.transpose() * d_whitened;
    d_kernel.resize(sensors, sensors);
    d_kernel.real() =
        d_products.topLeftCorner(sensors, sensors) + d_products.bottomRightCorner(sensors, sensors);
    d_kernel.imag() =
        d_products.topRightCorner(sensors, sensors) - d_products.bottomLeftCorner(sensors, sensors);
    Index done = 0;
    for (const Samples& group : d_samples) {
        d_factor = rows_of(rows_of(d_kernel, group.sensors).transpose(), group.sensors).transpose();
        // Sensors that measure nearly the same need not be met exactly.
        d_factor.diagonal() *= 1 + 1e-12;
        if (!cholesky(d_factor))
            return false;
        MatrixXcd dual = group.columns;
        solve_lower(d_factor, dual);
        solve_upper(d_factor, dual);
        for (Index m = 0; m < dual.rows(); ++m)
            d_dual.row(group.sensors(m)).segment(done, dual.cols()) = dual.row(m);
        done += dual.cols();
    }

    d_split.resize(2 * sensors, 2 * snapshots);
    d_split << d_dual.real(), d_dual.imag(), -d_dual.imag(), d_dual.real();
    d_amplitudes.noalias() = d_whitened * d_split;
    solve_upper(d_cost, d_amplitudes);
    d_coefficients.resize(d_size, snapshots);
    d_coefficients.real() = d_amplitudes.leftCols(snapshots);
    d_coefficients.imag() = d_amplitudes.rightCols(snapshots);
    d_signal = times(d_steering, d_coefficients);
    analyse(d_signal);
    return true;
}

VectorXd Reweighter::directions(Index count) const
{
    require(count >= 1 && count < d_pencil, "count must be from 1 to the pencil less one");
    const Index d = d_pencil, pairs = d / 2;
    const auto leading = d_vectors.rightCols(count);
    MatrixXcd basis = leading.cast<Complex>();
    basis.topRows(pairs).imag() = leading.bottomRows(pairs);
    basis.topRows(pairs) /= root_two;
    basis.bottomRows(pairs) = basis.topRows(pairs).colwise().reverse().conjugate();
    return esprit(basis);
}

MatrixXcd complete_by_reweighting(const MatrixXcd& measure,
                                  const std::vector<Reweighter::Samples>& samples,
                                  const VectorXd& epsilons)
{
    const Index size = std::max<Index>(3, measure.cols() | 1);
    Reweighter completion(measure, samples, size);
    Index done = 0;
    MatrixXcd line = MatrixXcd::Zero(size, completion.signal().cols());
    for (const auto& [sensors, columns] : samples) {
        line.block(0, done, measure.cols(), columns.cols()) =
            adjoint_times(rows_of(measure, sensors), columns);
        done += columns.cols();
    }
    completion.analyse(line);
    for (const double epsilon : epsilons)
        if (completion.round(epsilon * completion.singular_values()(0)))
            line = completion.signal();
    return line.topRows(measure.cols());
}

VectorXd esprit(const MatrixXcd& basis)
{
    const Index d = basis.rows();
    // The columns are orthonormal, so the normal equations are the identity less the last row.
    MatrixXcd shift = times(basis.topRows(d - 1).adjoint(), basis.bottomRows(d - 1));
    const VectorXcd last = basis.row(d - 1).adjoint();
    const Eigen::RowVectorXcd update = last.adjoint().lazyProduct(shift);
    shift += last.lazyProduct(update) / std::max(1 - last.squaredNorm(), 1e-9);
    return eigenvalues(shift).array().arg() / -two_pi;
}

} // namespace gr::wlidoa
