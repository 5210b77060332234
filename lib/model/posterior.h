#pragma once

#include "model/evidence.h"

namespace gr::wlidoa
{

enum class Verdict { ok, no_source, ambiguous, poor_fit };

//! What all the hypotheses together say.
struct Summary {
    Verdict verdict = Verdict::no_source;
    Directions directions; //!< of the sources to report
    PerSource variances;
    Directions others; //!< waves that fit the frame but are not sure to be sources
    double error = 0;  //!< the relative rms size of the array's errors
};

//! The log of the hypotheses' total evidence.
double total_evidence(const std::vector<Hypothesis>& hypotheses);

//! For each of `directions`, a source of `hypothesis` of its own that lies near it, or -1.
VectorXi match(const Directions& directions, const Hypothesis& hypothesis,
               const Manifold& manifold);

/*!
 * Starts from the likeliest hypothesis, or the likeliest of a count that was stated, and keeps the
 * sources on which the posterior agrees. Their directions and variances are its mean and variance.
 */
Summary summarise(const std::vector<Hypothesis>& hypotheses, const Measurements& measurements);

} // namespace gr::wlidoa
