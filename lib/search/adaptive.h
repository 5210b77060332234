#pragma once

#include "completion/admm.h"
#include "model/faults.h"
#include "model/posterior.h"

#include <vector>

namespace gr::wlidoa
{

struct AdaptiveResult {
    Summary summary;
    Fault fault;                        //!< if one is likelier than not, and can be named
    std::vector<Hypothesis> hypotheses; //!< likeliest first, with evidence that sums to one
    std::vector<Directions> by_count;   //!< the best fit found of each count, from 0
    AdmmInfo admm;
    int rounds = 0;
};

/*!
 * The default method. Hankel completion proposes starts, a search over counts polishes them on the
 * measurements, and the model weighs what it finds. See docs/reference/model.md.
 *
 * `start` is one more start, such as another method's answer.
 */
AdaptiveResult fit_adaptive(const Measurements& measurements, const Directions& start = {});

/*!
 * The directions that a completion shows. `basis` holds the leading left singular vectors of its
 * Hankel matrix, of which `rank` are strong. ESPRIT reads each count off them, the fits are
 * polished on the measurements, and the evidence chooses among them. It scans for no other
 * direction.
 */
Directions fit_subspace(const Measurements& data, const MatrixXcd& basis, Index rank);

} // namespace gr::wlidoa
