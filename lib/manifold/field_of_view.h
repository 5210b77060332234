#pragma once

#include "linalg/types.h"

#include <algorithm>
#include <cmath>
#include <vector>

namespace gr::wlidoa
{

/*!
 * What the numbers of a direction mean, and which directions exist.
 *
 * The numbers are in cycles. Around the compass, a direction is the azimuth over 360 degrees. On a
 * line it is spacing sin(azimuth - broadside), in which all beams are equally wide. Either lies on
 * a circle of length one. A direction of two numbers is the azimuth and the elevation, each over
 * 360 degrees.
 */
class FieldOfView
{
public:
    static FieldOfView compass() { return {}; }
    //! `spacing` is that of the virtual line's points, in wavelengths.
    static FieldOfView line(double spacing, double broadside_deg = 0);
    //! Every azimuth, and the elevations from `lowest_deg` up to the zenith.
    static FieldOfView sky(double lowest_deg);

    //! The numbers in a direction.
    Index dimensions() const { return d_dimensions; }
    //! Only first numbers within this of zero exist.
    double limit() const { return d_spacing > 0 ? std::min(d_spacing, 0.5) : 0.5; }
    double lowest_elevation() const { return d_lowest; }
    //! Its length in cycles, or with two numbers its solid angle in square cycles.
    double extent() const;

    //! The shortest way from direction `b` to direction `a`, with its sign.
    static double difference(double a, double b) { return a - b - std::nearbyint(a - b); }
    //! The arc of the great circle between two directions, in cycles.
    static double distance(const Eigen::Vector2d& a, const Eigen::Vector2d& b);

    //! The nearest direction that exists, from -0.5 to 0.5.
    double confine(double direction) const
    {
        return std::min(std::max(difference(direction, 0), -limit()), limit());
    }
    Eigen::Vector2d confine(const Eigen::Vector2d& direction) const;
    //! Whether a direction exists, or is within `margin` of one that does.
    bool contains(double direction, double margin = 0) const
    {
        return std::abs(difference(direction, 0)) <= limit() + margin;
    }

    double direction_at(double angle_deg) const;
    double angle_deg(double direction) const;
    //! Half the wider side of two deviations, which stays finite at a line's ends.
    double deviation_deg(double direction, double deviation) const;

    //! The same angles behind a line. One that lies across the forward direction has none.
    std::vector<double> mirrors_deg(const std::vector<double>& angles_deg) const;
    //! The other angles of a line that are whole cycles from `direction`, give or take `margin`.
    std::vector<double> grating_lobes_deg(double direction, double margin) const;

private:
    Index d_dimensions = 1;
    double d_spacing = 0; // 0 unless it is a line's
    double d_broadside_deg = 0, d_lowest = 0;
};

//! Toward a source at an azimuth and elevation in cycles: x is forward, y to the left and z up.
Eigen::Vector3d unit_vector(double azimuth, double elevation);

} // namespace gr::wlidoa
