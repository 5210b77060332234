#pragma once

#include "manifold/manifold.h"
#include "search/problem.h"

namespace gr::wlidoa
{

//! Least-squares amplitudes on the measured samples, for given directions.
struct LinearFit {
    VectorXd powers;
    double residual = 0;
    double noise_power = 0; //!< of one sample
};

LinearFit linear_fit(const Manifold& manifold, const Problem& problem, const VectorXd& directions);

//! The sources in the sector, in the user's units and by ascending angle.
struct Report {
    VectorXd angles_deg, powers_db, std_deg;
    //! Whether a source could be its neighbour, or in another lobe.
    bool confusable = false;
    double strongest_deg = 0;
};

//! `scale` is the problem's unit of amplitude.
Report report(const Manifold& manifold, const VectorXd& directions, const VectorXd& powers,
              const VectorXd& variances, double scale);

} // namespace gr::wlidoa
