#pragma once

#include "model/measurements.h"

#include <limits>

namespace gr::wlidoa
{

inline constexpr double impossible = -std::numeric_limits<double>::infinity();

//! A set of paths that may have made a frame, and how probable it is.
struct Hypothesis {
    Directions directions;
    //! So many of the strongest signals consist of these paths. The others are unmodelled.
    Index signals = 0;
    //! So many of those signals are only the spread of a source.
    Index spreads = 0;

    double log_evidence = impossible; //!< equation (1)
    double error = 0;                 //!< the posterior mean of e
    double coupling = 0;  //!< how far the steering vectors that it takes are from the array's own
    PerSource variances;  //!< of the directions
    PerSource prominence; //!< of each path: the left side of (14) over the right
    double unmodelled_share = 0; //!< of the signals' energy
    //! The probability that too much of the frame is unmodelled for the paths to be trusted.
    double misfit = 0;

    Index count() const { return directions.size(); }
    bool is_source(Index path) const { return prominence(path) > 1; }
};

/*!
 * The statistical model of docs/reference/model.md: plane waves of unknown powers, through elements
 * whose gain and phase errors have unknown sizes, in noise.
 */
class Model
{
public:
    explicit Model(Measurements measurements);

    const Measurements& measurements() const { return d_data; }

    //! `directions` should be a least squares fit to the first `signals` less the `spreads`.
    Hypothesis evaluate(const Directions& directions, Index signals, Index spreads = 0) const;

    //! (13b): the log odds that two neighbouring paths of `hypothesis` are one spread source.
    double log_odds_of_merging(const Hypothesis& hypothesis, Index first, Index second) const;

private:
    Measurements d_data;
};

} // namespace gr::wlidoa
