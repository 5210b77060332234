#pragma once

#include "manifold/manifold.h"

namespace gr::wlidoa
{

/*!
 * Equation (2a): whether a beamformer's highest peak is higher than noise gives, but for a share
 * `false_alarms` of its frames.
 *
 * The matrix `whitening` makes the noise at `sensors` white, at any level. `columns` come after it,
 * and their outer products add up to those of `count` independent snapshots, up to a factor.
 */
bool passes_beam_test(const Manifold& manifold, const VectorXi& sensors, const MatrixXcd& whitening,
                      const MatrixXcd& columns, double count, double false_alarms);

} // namespace gr::wlidoa
