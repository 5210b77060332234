#pragma once

#include "model/measurements.h"
#include "search/problem.h"

namespace gr::wlidoa
{

//! One group's eigenvectors, strongest first, each scaled to its signal.
struct Subspace {
    Index rank = 0; //!< how many stand clear of the noise
    //! The factor on each channel that makes the noise powers equal. The rest come after it.
    VectorXd gains;
    MatrixXcd columns;
    //! Of one sample, if the weaker eigenvalues tell it.
    std::optional<double> noise_power = {};
    //! Of an entry of each column, in a record long enough to leave out the columns past `rank`.
    VectorXd variances = {};

    bool is_long() const { return variances.size() > 0; }
};

//! The value that a gamma variable stays below with so much probability.
double gamma_quantile(double shape, double probability);

//! For a record too short to tell the receivers' noise powers apart.
Subspace short_subspace(const Snapshots& group);

//! The frame as the model takes it. A given number of `sources` may need columns in the noise.
Measurements measurements_of(const Problem& problem, const std::vector<Subspace>& subspaces,
                             Index sources);

} // namespace gr::wlidoa
