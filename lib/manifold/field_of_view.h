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
 *
 * A sector says where the sources of interest are. Directions outside it still exist, so that a
 * source there is fitted where it is, and not by false ones inside. Only aliases of the sector go.
 */
class FieldOfView
{
public:
    //! The directions within `half_width` of `centre`.
    struct Arc {
        double centre, half_width;
        bool behind = false; //!< whether they stand for the angles behind a line
    };

    static FieldOfView compass() { return {}; }
    //! `spacing` is that of the virtual line's points, in wavelengths.
    static FieldOfView line(double spacing, double broadside_deg = 0);
    //! Every azimuth, and the elevations from `lowest_deg` up to the zenith.
    static FieldOfView sky(double lowest_deg);

    //! With a sector clockwise from `low_deg` to `high_deg`, and without the directions in `gaps`.
    FieldOfView with_sector(double low_deg, double high_deg, std::vector<Arc> gaps = {}) const;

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
        for (const Arc& gap : d_gaps)
            if (const double offset = difference(direction, gap.centre);
                std::abs(offset) < gap.half_width)
                direction = gap.centre + std::copysign(gap.half_width, offset);
        return std::min(std::max(difference(direction, 0), -limit()), limit());
    }
    Eigen::Vector2d confine(const Eigen::Vector2d& direction) const;
    //! Whether a direction exists, or is within `margin` of one that does.
    bool contains(double direction, double margin = 0) const;

    bool has_sector() const { return d_has_sector; }
    //! The part of extent() that is in the sector. Without a sector that is all of it.
    double sector_extent() const { return d_has_sector ? d_sector_extent : extent(); }
    //! The distance from a direction to the sector: 0 inside it, and without one.
    double distance_to_sector(double direction) const;
    //! The direction, moved by whole cycles to where it is nearest the sector.
    double unwrapped(double direction) const;

    double direction_at(double angle_deg) const;
    //! With a sector, the nearest angle in it.
    double angle_deg(double direction) const;
    //! Half the wider side of two deviations, which stays finite at a line's ends.
    double deviation_deg(double direction, double deviation) const;

    //! The same angles behind a line. There are none if it lies across the forward direction or has
    //! a sector.
    std::vector<double> mirrors_deg(const std::vector<double>& angles_deg) const;
    /*!
     * The other angles in the sector that have this direction, give or take `margin`: behind a
     * line, and if the manifold is `periodic`, those whole cycles away.
     */
    std::vector<double> aliases_deg(double direction, double margin, bool periodic) const;

private:
    const Arc& nearest_arc(double direction) const;
    double front_angle_deg(double direction) const;
    double angle_on_deg(const Arc& arc, double offset) const;

    Index d_dimensions = 1;
    double d_spacing = 0; // 0 unless it is a line's
    double d_broadside_deg = 0, d_lowest = 0;
    bool d_has_sector = false;
    double d_sector_extent = 0;
    std::vector<Arc> d_sector{{0, 0.5}}; // on a line, an arc for each stretch in front or behind
    std::vector<Arc> d_gaps;
};

//! Toward a source at an azimuth and elevation in cycles: x is forward, y to the left and z up.
Eigen::Vector3d unit_vector(double azimuth, double elevation);

} // namespace gr::wlidoa
