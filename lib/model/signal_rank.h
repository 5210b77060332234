#pragma once

#include "search/subspace.h"

#include <vector>

namespace gr::wlidoa
{

//! The noise that an array may hear.
struct NoiseKinds {
    NoiseKinds() = default;
    //! Each kind of noise that comes through the antennas is given by its correlation.
    explicit NoiseKinds(std::vector<MatrixXcd> ambient);

    NoiseKinds at(const VectorXi& sensors) const;

    std::vector<MatrixXcd> ambient;
    double spread = 1; //!< the most by which the eigenvalues of any mix of them differ
    VectorXd limits;   //!< the deviance that 1, 2, ... eigenvalues of noise stay below
};

/*!
 * Equation (2): the least rank whose remainder passes for noise: the receivers' own, of somewhat
 * unequal powers, and any mix of the ambient kinds.
 *
 * With thousands of snapshots, a test for equal eigenvalues would take every difference between
 * receivers for a signal. So this is factor analysis, with a prior on the noise powers.
 *
 * `covariance` is the mean of y y^H over `count` snapshots, more than it has rows. They are
 * those of the manifold's `sensors`. A rank of 0 must also pass for noise in every beam, by (2a).
 */
Subspace find_signal_rank(MatrixXcd covariance, double count, const NoiseKinds& noise,
                          const Manifold& manifold, const VectorXi& sensors,
                          bool noise_given = false);

} // namespace gr::wlidoa
