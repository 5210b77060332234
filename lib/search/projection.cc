#include "search/projection.h"

#include <algorithm>
#include <cmath>
#include <limits>

namespace gr::wlidoa
{

Projection::Projection(const Manifold& manifold, const Group& group, Index max_count)
    : d_scan(manifold.scan()), d_sensors(group.sensors),
      d_rows(VectorXi::Zero(lanes_for(d_sensors.size()) * lane_width)),
      d_snapshots(group.columns.cols()), d_gains(d_sensors.size(), 1), d_columns(group.columns),
      d_derivatives(d_sensors.size(), max_count),
      d_basis(d_sensors.size(), max_count + d_snapshots),
      d_triangle(max_count, max_count + d_snapshots), d_overlaps(max_count),
      d_scan_inputs(d_sensors.size(), max_count + d_snapshots),
      d_scan_energies(d_scan.energies(group.sensors, group.gains))
{
    d_rows.head(d_sensors.size()) = d_sensors;
    for (Index m = 0; m < d_sensors.size(); ++m)
        set_entry(d_gains.col(0), m, group.gains(m));
}

// This group's sensors of the manifold's, after the gains. Those are zero in the padding.
inline void Projection::take(const Complex* whole, Lane* out) const
{
    const Lane* gains = d_gains.col(0);
    for (Index l = 0, end = d_gains.lanes(); l < end; ++l) {
        const Lane lane = gather(whole, &d_rows(l * lane_width));
        out[l] = {gains[l].real * lane.real, gains[l].real * lane.imag};
    }
}

// Modified Gram-Schmidt, by rows of R so that no step waits for the one before it.
double Projection::project(const MatrixXcd& steering, Index count)
{
    const Index lanes = d_basis.lanes(), end = count + d_snapshots;
    d_count = count;
    PerSource energies(count);
    for (Index k = 0; k < count; ++k) {
        take(&steering(0, k), d_basis.col(k));
        energies(k) = energy(d_basis.col(k), lanes);
    }
    std::copy_n(d_columns.col(0), lanes * d_snapshots, d_basis.col(count));
    for (Index k = 0; k < count; ++k) {
        Lane* q = d_basis.col(k);
        const double novel = energy(q, lanes), norm = std::sqrt(novel);
        if (!(novel > min_independence * energies(k)))
            return std::numeric_limits<double>::infinity();
        d_triangle(k, k) = {norm, 1 / norm}; // the reciprocal saves the divisions later
        scale(1 / norm, q, lanes);
        for (Index j = k + 1; j < end; ++j)
            d_triangle(k, j) = dot(q, d_basis.col(j), lanes);
        for (Index j = k + 1; j < end; ++j)
            subtract(d_triangle(k, j), q, d_basis.col(j), lanes);
    }
    return energy(d_basis.col(count), lanes * d_snapshots);
}

void Projection::solve_amplitudes()
{
    for (Index t = d_count; t < d_count + d_snapshots; ++t) {
        for (Index k = d_count - 1; k >= 0; --k) {
            const Complex amplitude = d_triangle(k, t) *= d_triangle(k, k).imag();
            for (Index j = 0; j < k; ++j)
                d_triangle(j, t) -= d_triangle(j, k) * amplitude;
        }
    }
}

void Projection::add_linearisation(const MatrixXcd& derivatives, MatrixXd& curvature,
                                   VectorXd& gradient)
{
    const Index lanes = d_basis.lanes(), count = d_count, end = count + d_snapshots;
    solve_amplitudes();
    for (Index k = 0; k < count; ++k) {
        Lane* derivative = d_derivatives.col(k);
        take(&derivatives(0, k), derivative);
        for (Index j = 0; j < count; ++j)
            d_overlaps(j) = dot(d_basis.col(j), derivative, lanes);
        for (Index j = 0; j < count; ++j)
            subtract(d_overlaps(j), d_basis.col(j), derivative, lanes);
    }
    for (Index k = 0; k < count; ++k) {
        const Lane* derivative = d_derivatives.col(k);
        for (Index t = count; t < end; ++t)
            gradient(k) +=
                std::real(std::conj(d_triangle(k, t)) * dot(derivative, d_basis.col(t), lanes));
        for (Index j = 0; j <= k; ++j) {
            Complex together = 0;
            for (Index t = count; t < end; ++t)
                together += std::conj(d_triangle(k, t)) * d_triangle(j, t);
            curvature(k, j) += std::real(dot(derivative, d_derivatives.col(j), lanes) * together);
        }
    }
}

void Projection::add_scan(Scan::Spectrum& spectrum, double scale)
{
    const Index sensors = d_sensors.size(), end = d_count + d_snapshots;
    for (Index j = 0; j < end; ++j)
        for (Index m = 0; m < sensors; ++m)
            d_scan_inputs(m, j) =
                std::complex<float>(entry(d_basis.col(j), m) * entry(d_gains.col(0), m).real() *
                                    (j < d_count ? 1 : scale));
    d_scan.add_beam(d_scan_inputs.leftCols(end), d_count, d_sensors, d_scan_energies, spectrum);
}

MatrixXcd Projection::amplitudes()
{
    solve_amplitudes();
    return d_triangle.block(0, d_count, d_count, d_snapshots);
}

// |b_k|^2 over entry (k, k) of (A^H A)^-1, which is the energy of row k of R^-1.
void Projection::add_removal_costs(PerSource& costs)
{
    solve_amplitudes();
    VectorXcd& row = d_overlaps;
    for (Index k = 0; k < d_count; ++k) {
        double inflation = 0;
        for (Index j = k; j < d_count; ++j) {
            Complex value = j == k ? 1 : 0;
            for (Index i = k; i < j; ++i)
                value -= row(i) * d_triangle(i, j);
            inflation += std::norm(row(j) = value * d_triangle(j, j).imag());
        }
        for (Index t = d_count; t < d_count + d_snapshots; ++t)
            costs(k) += std::norm(d_triangle(k, t)) / inflation;
    }
}

} // namespace gr::wlidoa
