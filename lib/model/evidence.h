#pragma once

#include "model/measurements.h"

#include <limits>

namespace gr::wlidoa
{

//! One account of a frame, and how well it does.
struct Hypothesis {
    Directions directions;
    //! So many of the strongest signals consist of these waves. The others are no plane waves.
    Index signals = 0;
    //! So many of those signals are only the spread of a source.
    Index spreads = 0;

    //! The log of the prior times the marginal likelihood.
    double evidence = -std::numeric_limits<double>::infinity();
    double error = 0;    //!< the posterior mean of the errors' relative rms size
    double coupling = 0; //!< and how far the response that it takes is from the array's own
    PerSource variances; //!< of the directions
    //! Each wave's power over the most that the errors could scatter into it from the others.
    PerSource prominence;
    //! The share of the signals' energy in those that are no plane waves.
    double unexplained = 0;

    Index count() const { return directions.size(); }
    bool is_source(Index wave) const { return prominence(wave) > 1; }
};

/*!
 * The statistical model: plane waves of unknown powers, through elements whose gain and phase
 * errors have unknown sizes, in noise. docs/reference/method.md derives it.
 *
 * The amplitudes are integrated out exactly, the directions by Laplace's method around the least
 * squares fit, and the errors' sizes on a grid.
 */
class Model
{
public:
    explicit Model(Measurements measurements);

    const Measurements& measurements() const { return d_data; }

    //! `directions` should be a least squares fit to the first `signals` less the `spreads`.
    Hypothesis judge(const Directions& directions, Index signals, Index spreads = 0) const;

private:
    Measurements d_data;
};

} // namespace gr::wlidoa
