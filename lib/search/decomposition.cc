#include "search/decomposition.h"
#include "linalg/lanes.h"

#include <algorithm>
#include <cmath>
#include <tuple>

namespace gr::wlidoa
{
namespace
{
// Takes the first `count` columns of `basis` out of `vector`. `overlaps` gets how much it held.
void orthogonalise(const LaneMatrix& basis, Index count, Lane* vector, Complex* overlaps = nullptr)
{
    for (Index j = 0; j < count; ++j) {
        const Complex overlap = dot(basis.col(j), vector, basis.lanes());
        subtract(overlap, basis.col(j), vector, basis.lanes());
        if (overlaps)
            overlaps[j] = overlap;
    }
}

// In polar form, where a large phase error does not pass for a gain error too.
std::pair<double, double> polar_errors(const Complex* column, const Lane* steering, Index sensors)
{
    Complex amplitude = 0;
    double gain = 0, in_gains = 1e-300, in_phases = 1e-300, residual = 2e-300;
    for (Index m = 0; m < sensors; ++m) {
        amplitude += std::conj(entry(steering, m)) * column[m];
        gain += std::sqrt(std::norm(entry(steering, m)) * std::norm(column[m]));
    }
    for (Index m = 0; m < sensors; ++m) {
        const Complex predicted = amplitude * entry(steering, m);
        const double size = std::sqrt(std::norm(column[m])),
                     fitted = gain * std::sqrt(std::norm(entry(steering, m)));
        in_gains += std::pow(size - fitted, 2);
        in_phases += size * fitted * std::pow(std::arg(column[m] * std::conj(predicted)), 2);
        residual += std::norm(column[m] - predicted);
    }
    return {in_gains / residual, in_phases / residual};
}

// Strongest first. In another order a weak wave would take a part of its neighbour's cost for free.
VectorXd novelties(LaneMatrix components, PerSource powers)
{
    const Index lanes = components.lanes();
    VectorXd novelty(powers.size());
    for (Index done = 0; done < powers.size(); ++done) {
        const Index next = std::max_element(powers.begin(), powers.end()) - powers.begin();
        const Lane* strongest = components.col(next);
        powers(next) = -1;
        novelty(next) = energy(strongest, lanes);
        for (Index c = 0; c < powers.size(); ++c)
            if (powers(c) >= 0)
                subtract(dot(strongest, components.col(c), lanes) / novelty(next), strongest,
                         components.col(c), lanes);
    }
    return novelty;
}

// The columns after the gains, each over the norm of that column of `norms_of`.
LaneMatrix weighted(MatrixXcd columns, const VectorXd& gains, const MatrixXcd& norms_of)
{
    for (Index k = 0; k < columns.cols(); ++k) {
        double total = 0;
        for (Index m = 0; m < gains.size(); ++m)
            total += std::norm(gains(m) * norms_of(m, k));
        const double scale = 1 / std::sqrt(total + 1e-300);
        for (Index m = 0; m < gains.size(); ++m)
            columns(m, k) *= scale * gains(m);
    }
    return LaneMatrix(columns);
}
} // namespace

Decomposition::Decomposition(const Manifold& manifold, const Group& group,
                             const Directions& directions, Index signals, Index spreads)
{
    const Index sensors = group.sensors.size(), waves = directions.size(), count = waves + spreads;
    const Index columns = group.columns.cols();
    if (count >= sensors)
        return;
    LaneMatrix basis(sensors, count), remainder(group.columns);
    const Index lanes = basis.lanes();
    MatrixXcd triangle = MatrixXcd::Zero(count, count), bare_derivatives;
    amplitudes.resize(count, columns);
    const auto append = [&](Index c, const Lane* component) {
        Lane* novel = basis.col(c);
        std::copy_n(component, lanes, novel);
        orthogonalise(basis, c, novel, &triangle(0, c));
        const double norm = std::sqrt(energy(novel, lanes));
        if (!(norm * norm > min_independence))
            return false;
        triangle(c, c) = norm;
        scale(1 / norm, novel, lanes);
        for (Index t = 0; t < columns; ++t)
            subtract(amplitudes(c, t) = dot(novel, remainder.col(t), lanes), novel,
                     remainder.col(t), lanes);
        return true;
    };

    const MatrixXcd bare = manifold.steering_vectors(directions, group.sensors, &bare_derivatives);
    const LaneMatrix units = weighted(bare, group.gains, bare);
    LaneMatrix derivatives = weighted(std::move(bare_derivatives), group.gains, bare);
    for (Index k = 0; k < waves; ++k)
        if (!append(k, units.col(k)))
            return;
    for (Index k = 0; k < waves; ++k)
        orthogonalise(basis, waves, derivatives.col(k));
    if (waves == 1 && group.signals > 0)
        std::tie(in_gains, in_phases) = polar_errors(group.columns.data(), basis.col(0), sensors);

    // Each spread is the shape, of any wave, that takes the most of the signals that are left.
    std::vector<LaneMatrix> shapes;
    for (Index k = 0; k < waves && spreads > 0; ++k) {
        const MatrixXcd bent = manifold.spreads(directions(k), group.sensors);
        shapes.push_back(weighted(bent, group.gains, bent));
    }
    for (Index c = waves; c < count; ++c) {
        double most = -1;
        const Lane* best = nullptr;
        parents.push_back(0);
        for (Index k = 0; k < waves; ++k) {
            for (Index s = 0; s < manifold.spread_count(); ++s) {
                Lane* novel = basis.col(c);
                std::copy_n(shapes[size_t(k)].col(s), lanes, novel);
                orthogonalise(basis, c, novel);
                const double own = energy(novel, lanes);
                double taken = 0;
                for (Index t = 0; t < std::min(signals, group.signals); ++t)
                    taken += std::norm(dot(novel, remainder.col(t), lanes)) / group.power(t);
                if (own > min_independence && taken > most * own) {
                    most = taken / own;
                    best = shapes[size_t(k)].col(s);
                    parents.back() = k;
                }
            }
        }
        if (!best || !append(c, best))
            return;
    }

    // Row by row of R^-1, which turns Q^H times the columns into their amplitudes.
    inflation.setZero(count);
    VectorXcd row(count);
    for (Index c = 0; c < count; ++c) {
        for (Index j = c; j < count; ++j) {
            Complex value = j == c ? 1 : 0;
            for (Index i = c; i < j; ++i)
                value -= row(i) * triangle(i, j);
            inflation(c) += std::norm(row(j) = value / triangle(j, j).real());
        }
        for (Index t = 0; t < columns; ++t) {
            Complex amplitude = 0;
            for (Index j = c; j < count; ++j)
                amplitude += row(j) * amplitudes(j, t);
            amplitudes(c, t) = amplitude;
        }
    }

    PerSource powers = PerSource::Zero(count);
    energies.setZero(count, group.parts());
    residuals.setZero(group.parts());
    for (Index t = 0; t < columns; ++t) {
        residuals(group.part_of(t)) += energy(remainder.col(t), lanes);
        for (Index c = 0; c < count; ++c) {
            energies(c, group.part_of(t)) += std::norm(amplitudes(c, t));
            powers(c) += std::norm(amplitudes(c, t));
        }
    }
    information.setZero(waves * waves, group.parts());
    for (Index l = 0; l < waves; ++l) {
        for (Index k = l; k < waves; ++k) {
            const Complex overlap = dot(derivatives.col(k), derivatives.col(l), lanes);
            for (Index t = 0; t < columns; ++t)
                information(k + l * waves, group.part_of(t)) +=
                    2 * std::real(overlap * std::conj(amplitudes(k, t)) * amplitudes(l, t));
        }
    }
    novelty = novelties(LaneMatrix(triangle), powers);

    standing.setZero(waves, group.parts());
    for (Index k = 0; k < waves; ++k) {
        for (Index t = 0; t < columns; ++t) {
            Lane* beam = remainder.col(0);
            std::fill_n(beam, lanes, Lane{});
            for (Index l = 0; l < waves; ++l)
                if (manifold.distance(directions(k), directions(l)) < manifold.beamwidth() / 2)
                    subtract(amplitudes(l, t), units.col(l), beam, lanes);
            standing(k, group.part_of(t)) +=
                std::min(energy(beam, lanes), std::norm(amplitudes(k, t)));
        }
    }
    valid = true;
}

} // namespace gr::wlidoa
