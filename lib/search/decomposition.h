#pragma once

#include "model/measurements.h"

namespace gr::wlidoa
{

/*!
 * One group's columns as a sum of components and a residual: all that the model needs of them.
 * The components are the waves, then any shapes into which a spread source's response bends.
 */
struct Decomposition {
    //! Only the first `signals` parts, and the rest, count toward the choice of the `spreads`.
    Decomposition(const Manifold& manifold, const Group& group, const Directions& directions,
                  Index signals, Index spreads);

    //! False if components coincide, or are too many for the sensors.
    bool valid = false;
    //! For each component past the waves, the wave that it belongs to.
    std::vector<Index> parents;

    MatrixXcd amplitudes; //!< components by columns, for components of unit norm
    VectorXd novelty;     //!< each component's energy outside the span of those before it
    VectorXd inflation;   //!< the factor on noise in its amplitude, the diagonal of (A^H A)^-1
    MatrixXd energies;    //!< components by parts
    //! The waves' energies, each at most that of its sum with those in its beam, which may cancel.
    MatrixXd standing;
    VectorXd residuals; //!< of each part
    //! A column for each part: the matrix of Fisher information on the directions, at unit
    //! variance.
    MatrixXd information;
    //! With one wave: the first column's errors in gain and in phase, over its residual.
    double in_gains = 0.5, in_phases = 0.5;
};

} // namespace gr::wlidoa
