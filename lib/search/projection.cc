#include "search/projection.h"

#include <algorithm>
#include <cmath>
#include <limits>

namespace gr::wlidoa
{

Projection::Projection(const Manifold& manifold, const Group& group, Index max_count)
    : d_manifold(manifold), d_sensors(group.sensors),
      d_whole(d_sensors.size() == manifold.sensors() &&
              std::is_sorted(d_sensors.begin(), d_sensors.end())),
      d_snapshots(group.columns.cols()), d_gains(d_sensors.size(), 1), d_columns(group.columns),
      d_derivatives(d_sensors.size(), max_count),
      d_basis(d_sensors.size(), max_count + d_snapshots),
      d_triangle(max_count, max_count + d_snapshots), d_overlaps(max_count),
      d_scan_inputs(d_sensors.size(), max_count + d_snapshots)
{
    for (Index m = 0; m < d_sensors.size(); ++m)
        set_entry(d_gains.col(0), m, group.gains(m));
}

// This group's sensors of the manifold's, after the gains.
inline void Projection::take(const Lane* whole, Lane* out) const
{
    if (!d_whole) {
        for (Index m = 0; m < d_sensors.size(); ++m)
            set_entry(out, m, entry(whole, d_sensors(m)));
        whole = out;
    }
    const Lane* gains = d_gains.col(0);
    for (Index l = 0, end = d_gains.lanes(); l < end; ++l)
        out[l] = {gains[l].real * whole[l].real, gains[l].real * whole[l].imag};
}

// Modified Gram-Schmidt, by rows of R so that no step waits for the one before it.
double Projection::project(const LaneMatrix& waves, Index count)
{
    const Index lanes = d_basis.lanes(), end = count + d_snapshots;
    d_count = count;
    PerSource energies(count);
    for (Index k = 0; k < count; ++k) {
        take(waves.col(k), d_basis.col(k));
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

void Projection::add_linearisation(const LaneMatrix& slopes, MatrixXd& curvature,
                                   VectorXd& gradient)
{
    const Index lanes = d_basis.lanes(), count = d_count, end = count + d_snapshots;
    solve_amplitudes();
    for (Index k = 0; k < count; ++k) {
        Lane* derivative = d_derivatives.col(k);
        take(slopes.col(k), derivative);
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

// The scan only proposes starts, so single precision is enough and twice as fast.
void Projection::add_scan(Eigen::VectorXf& gains, double scale)
{
    using Block = ScanTable::Block;
    const ScanTable& table = d_manifold.scan_table();
    const Index sensors = d_sensors.size(), end = d_count + d_snapshots;
    for (Index j = 0; j < end; ++j)
        for (Index m = 0; m < sensors; ++m)
            d_scan_inputs(m, j) =
                std::complex<float>(entry(d_basis.col(j), m) * entry(d_gains.col(0), m).real() *
                                    (j < d_count ? 1 : scale));
    const bool first = d_scan_energies.size() == 0;
    if (first)
        d_scan_energies.setZero(gains.size());
    for (Index b = 0; b < table.blocks(); ++b) {
        const Block* waves = &table.waves[size_t(2 * b * d_manifold.sensors())];
        auto energies = d_scan_energies.segment<ScanTable::block>(b * ScanTable::block);
        for (Index m = 0; first && m < sensors; ++m)
            energies += float(std::norm(entry(d_gains.col(0), m))) *
                        (waves[2 * d_sensors(m)].square() + waves[2 * d_sensors(m) + 1].square());
        Block inside = Block::Zero(), explained = Block::Zero();
        for (Index j = 0; j < end; ++j) {
            Block rr = Block::Zero(), ii = rr, ri = rr, ir = rr;
            for (Index m = 0; m < sensors; ++m) {
                const Block* wave = waves + 2 * d_sensors(m);
                const std::complex<float> input = d_scan_inputs(m, j);
                rr += wave[0] * input.real();
                ii += wave[1] * input.imag();
                ri += wave[0] * input.imag();
                ir += wave[1] * input.real();
            }
            (j < d_count ? inside : explained) += (rr + ii).square() + (ri - ir).square();
        }
        // Dividing by the energy outside the span lets the scan see a wave inside another's beam.
        gains.segment<ScanTable::block>(b * ScanTable::block).array() +=
            explained / (1.001f * energies - inside + 1e-30f);
    }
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
