#pragma once

#include "manifold/manifold.h"

#include <algorithm>
#include <memory>
#include <vector>

namespace gr::wlidoa
{

inline constexpr int max_sources = 64;

//! A path with less than this share of its energy outside the others' span duplicates them.
inline constexpr double min_independence = 1e-8;

//! One value a source. Stored in place, so copies do not allocate.
using PerSource = Eigen::Matrix<double, Eigen::Dynamic, 1, 0, max_sources, 1>;
using Directions = PerSource;

inline Directions with(const Directions& directions, double added)
{
    Directions result(directions.size() + 1);
    result.head(directions.size()) = directions;
    result(directions.size()) = added;
    return result;
}

//! The others keep their order.
inline PerSource without(PerSource values, Index removed)
{
    std::copy(values.begin() + removed + 1, values.end(), values.begin() + removed);
    return values.head(values.size() - 1);
}

/*!
 * The snapshots of one set of sensors, as columns that the steering vectors should span.
 *
 * The columns form parts. Each of the first `signals` is a part of its own: an independent signal,
 * strongest first. Any others together are the last part, and stand for `rest_snapshots`. With
 * errors of relative rms size e, an entry of part j is off by a variance of
 * noise(j) + e^2 power(j), which is equation (3).
 */
struct Group {
    VectorXi sensors;  //!< which of the array's
    VectorXd gains;    //!< the factor on each sensor that has made the noise powers equal
    MatrixXcd columns; //!< sensors by columns, after the gains
    Index signals = 0;
    Index rest_snapshots = 0;
    VectorXd noise, power;
    double snapshots = 1;   //!< how many snapshots' energy the columns hold
    double noise_floor = 0; //!< the energy of a column of noise alone, if that is known

    Index parts() const { return signals + (rest_snapshots > 0); }
    Index part_of(Index column) const { return std::min(column, signals); }
    double snapshots_in(Index part) const { return part < signals ? 1 : double(rest_snapshots); }
};

//! One frame.
struct Measurements {
    std::shared_ptr<const Manifold> manifold;
    std::vector<Group> groups; //!< several if the live sensors differ between snapshots
    double snapshots = 1;      //!< the independent ones behind the columns
    //! If not, the noise counts as a part of the errors, which may then have any size.
    bool noise_known = false;
    double error_hint = 0;  //!< the size of the array's errors, if the user stated it
    Index given_count = -1; //!< the number of sources, if the user stated it

    //! How the array would respond if its antennas coupled; null if that is not in question.
    std::shared_ptr<const Manifold> coupled = {};

    //! Throws if the fields do not fit together.
    void check() const;

    //! Whether there are snapshots enough for motion and bandwidth to show.
    bool is_long() const;
    //! The most independent signals in any group.
    Index signals() const;
    //! The complex values that a fit of `count` paths leaves to be checked against.
    double spare_values(Index count) const;
    //! The most paths that leave any.
    Index max_count() const;

    //! The first `signals` alone, weighted for least squares and scaled to unit energy.
    Measurements for_fitting(Index signals) const;
};

} // namespace gr::wlidoa
