#pragma once

#include "search/projection.h"

#include <limits>
#include <vector>

namespace gr::wlidoa
{

//! Plane waves fitted to measurements.
struct Fit {
    Directions directions; //!< ascending
    double residual = std::numeric_limits<double>::infinity();

    Index count() const { return directions.size(); }
};

//! Nonlinear least squares over the directions, with the amplitudes projected out.
class PlaneWaveFitter
{
public:
    PlaneWaveFitter(const Measurements& measurements, Index max_count);

    const Manifold& manifold() const { return *d_manifold; }
    double beamwidth() const { return d_manifold->beamwidth(); }

    /*!
     * Levenberg-Marquardt from `start`, until a step gains less than `tolerance` of the residual.
     * It gives up early on a fit that cannot come near `rival`. The residual is infinite if the
     * waves of `start` coincide.
     */
    Fit polish(const Directions& start, double tolerance,
               double rival = std::numeric_limits<double>::infinity());

    //! Up to `count` directions, best first, at which one more wave would explain the most.
    Directions best_additions(const Directions& present, Index count);

    //! By how much the residual would rise without each wave, the others staying where they are.
    PerSource removal_costs(const Directions& present);
    //! The direction of the one wave that two neighbours, `first` and the next, amount to.
    double centroid(const Directions& present, Index first);

private:
    Fit evaluate(Directions directions);

    std::vector<Projection> d_projections;
    std::shared_ptr<const Manifold> d_manifold;
    MatrixXcd d_steering, d_derivatives; // of the last fit evaluated
    MatrixXd d_curvature, d_damped;
    VectorXd d_gradient;
    Scan::Spectrum d_spectrum;
};

} // namespace gr::wlidoa
