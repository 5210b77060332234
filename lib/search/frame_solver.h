#pragma once

#include "model/signal_rank.h"
#include "search/adaptive.h"
#include "search/report.h"

#include <mutex>

namespace gr::wlidoa
{

//! What the default method found, in the units of its Problem.
struct Sources {
    Posterior posterior;
    VectorXd directions, powers, variances;
    double residual = 0, noise_power = 0;
    double array_error = std::numeric_limits<double>::quiet_NaN();
    Fault fault;
    //! Sets of paths with their weights, likeliest first. Even uncertain ones help the completion.
    std::vector<std::pair<VectorXd, double>> hypotheses;
    AdmmInfo admm;
    int rounds = 0;
};

/*!
 * The default method for one array, from a frame to its sources. It keeps all that depends on the
 * array alone, and any number of threads may use it at once.
 */
class FrameSolver
{
public:
    //! `distances` between the sensors are in wavelengths.
    FrameSolver(std::shared_ptr<const Manifold> manifold, MatrixXd distances);

    const Manifold& manifold() const { return *d_manifold; }

    //! Of each group.
    std::vector<Subspace> analyse(const Problem& problem) const;
    Measurements measurements(const Problem& problem, const std::vector<Subspace>& subspaces,
                              Index sources) const;

    //! `sources` below 0 counts them. `start` is one more place for the search to look.
    Sources solve(const Problem& problem, Index sources = -1, const Directions& start = {}) const;
    //! `fit_subspace` on this frame.
    VectorXd read_out(const Problem& problem, Index sources, const MatrixXcd& basis,
                      Index rank) const;

private:
    // Made on first use, since single snapshots need none of it.
    struct Surroundings {
        NoiseKinds noise;
        std::shared_ptr<const Manifold> coupled;
    };
    const Surroundings& surroundings() const;
    Subspace subspace_of(const Snapshots& group, bool noise_given) const;

    std::shared_ptr<const Manifold> d_manifold;
    MatrixXd d_distances;
    mutable std::once_flag d_made;
    mutable Surroundings d_surroundings;
};

} // namespace gr::wlidoa
