#pragma once

#include "linalg/types.h"

#include <optional>
#include <vector>

namespace gr::wlidoa
{

//! What a first look at a frame's samples shows.
struct Survey {
    bool finite = true;
    double rms = 0;            //!< of the live samples; 0 if there are none
    bool steady = true;        //!< whether every snapshot has the same live channels
    std::vector<int> channels; //!< those that are live in any snapshot
};

/*!
 * Takes channels of exact zeros out of `live`, and snapshots with fewer than two channels. Then
 * scales the live samples to unit rms and clears the others. Both are channels by snapshots.
 */
Survey normalise(Eigen::Ref<MatrixXcd> samples, Eigen::Ref<Mask> live);

//! Snapshots that share a set of live sensors.
struct Snapshots {
    VectorXi sensors;  //!< which of the manifold's
    MatrixXcd columns; //!< sensors by snapshots, compressed to at most as many as sensors
    double count = 1;  //!< the independent raw snapshots that they stand for
};

//! One frame, in units that give each independent live sample about unit power.
struct Problem {
    std::vector<Snapshots> groups;
    std::optional<double> noise_power = {}; //!< of one sample, if the user stated it
    double array_error = 0;                 //!< likewise, as a hint
    bool overdrive = false;                 //!< whether an ADC clipped
    bool may_couple = true;                 //!< a learned array holds its coupling already

    //! Throws unless the groups suit a manifold of so many sensors.
    void check(Index sensors) const;
    double energy() const;
    double count() const;
    //! Independent live samples, over all channels.
    double values() const;
};

} // namespace gr::wlidoa
