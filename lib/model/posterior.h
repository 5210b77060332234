#pragma once

#include "model/evidence.h"

namespace gr::wlidoa
{

//! How far the posterior backs a result. The status follows from this.
struct Posterior {
    Index confirmed = 0;     //!< sources on whose directions it agrees
    Index unconfirmed = 0;   //!< further ones that were given, or are sure to exist but not where
    double further_mass = 0; //!< the probability of more sources than are confirmed
    double misfit_mass = 0;  //!< the probability that strong signals are unmodelled
    //! Whether a faulty channel explains the frame better, and changes the answer.
    bool fault_matters = false;
    Index outside = 0; //!< sources outside the sector, which the counts above leave out
};

//! What all the hypotheses together say.
struct Summary {
    Posterior posterior;
    Directions directions; //!< of the sources to report
    PerSource variances;
    Directions others; //!< paths that fit the frame but are not sure to be sources
    double error = 0;  //!< the relative rms size of the array's errors

    bool all_confirmed() const { return posterior.confirmed > 0 && posterior.unconfirmed == 0; }
};

//! Whether a direction that is known to within `variance` may lie in the sector, if there is one.
bool in_sector(const Manifold& manifold, double direction, double variance);

//! The log of the hypotheses' total evidence.
double log_total_evidence(const std::vector<Hypothesis>& hypotheses);

//! For each of `directions`, a source in the sector of its own that `hypothesis` has near it, or
//! -1.
VectorXi match(const Directions& directions, const Hypothesis& hypothesis,
               const Manifold& manifold);

/*!
 * Starts from the likeliest hypothesis, or the likeliest of a count that was stated, and keeps the
 * sources on which the posterior agrees. Their directions and variances are its mean and variance.
 */
Summary summarise(const std::vector<Hypothesis>& hypotheses, const Measurements& measurements);

} // namespace gr::wlidoa
