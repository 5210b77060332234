#include "manifold/field_of_view.h"

namespace gr::wlidoa
{
namespace
{
constexpr double zenith = 0.25;
// A sector is narrowed by this, so that rounding takes no angle out of it.
constexpr double rounding_deg = 1e-9;
// A mistyped frequency can give millions.
constexpr double most_grating_lobes = 64;

double wrapped_deg(double angle_deg)
{
    return angle_deg - 360 * std::nearbyint(angle_deg / 360);
}

// Negative inside the arc.
double distance_to(const FieldOfView::Arc& arc, double direction)
{
    return std::abs(FieldOfView::difference(direction, arc.centre)) - arc.half_width;
}
} // namespace

FieldOfView FieldOfView::line(double spacing, double broadside_deg)
{
    require(spacing > 0 && std::isfinite(spacing) && std::isfinite(broadside_deg),
            "spacing must be finite and above 0, and the broadside finite");
    FieldOfView field;
    field.d_spacing = spacing;
    field.d_broadside_deg = broadside_deg;
    field.d_sector = {{0, spacing}};
    return field;
}

FieldOfView FieldOfView::sky(double lowest_deg)
{
    require(lowest_deg >= -90 && lowest_deg < 90,
            "the lowest elevation must be from -90 to under 90 degrees");
    FieldOfView field;
    field.d_dimensions = 2;
    field.d_lowest = lowest_deg / 360;
    return field;
}

FieldOfView FieldOfView::with_sector(double low_deg, double high_deg, std::vector<Arc> gaps) const
{
    const double width_deg = 180 + wrapped_deg(high_deg - low_deg - 180);
    require(width_deg > 4 * rounding_deg && width_deg < 360 && d_dimensions == 1,
            "a sector needs directions of one number, and a width above 0 and under 360 degrees");
    const double first_deg = wrapped_deg(low_deg - d_broadside_deg) + rounding_deg,
                 last_deg = first_deg + width_deg - 2 * rounding_deg;
    FieldOfView field = *this;
    field.d_has_sector = true;
    field.d_gaps = std::move(gaps);
    field.d_sector.clear();
    if (d_spacing == 0)
        field.d_sector.push_back({(first_deg + last_deg) / 720, (last_deg - first_deg) / 720});
    for (int side = -1; d_spacing > 0 && 180 * side - 90 < last_deg; ++side) {
        const double from_deg = std::max(first_deg, 180.0 * side - 90),
                     to_deg = std::min(last_deg, 180.0 * side + 90);
        const double from = direction_at(d_broadside_deg + from_deg),
                     to = direction_at(d_broadside_deg + to_deg);
        if (to_deg > from_deg)
            field.d_sector.push_back({(from + to) / 2, std::abs(to - from) / 2, side % 2 != 0});
    }
    double covered = 0;
    for (const Arc& arc : field.d_sector)
        covered += 2 * arc.half_width;
    field.d_sector_extent = std::min(covered, field.extent());
    return field;
}

double FieldOfView::extent() const
{
    if (d_dimensions == 2)
        return (1 - std::sin(two_pi * d_lowest)) / two_pi;
    double left = 1;
    for (const Arc& gap : d_gaps)
        left -= 2 * gap.half_width;
    return std::min(2 * limit(), left);
}

// From the chord, since the arc cosine of the inner product is inexact for close directions.
double FieldOfView::distance(const Eigen::Vector2d& a, const Eigen::Vector2d& b)
{
    const Eigen::Vector3d one = unit_vector(a(0), a(1)), other = unit_vector(b(0), b(1));
    return 2 * std::atan2((one - other).norm(), (one + other).norm()) / two_pi;
}

Eigen::Vector2d FieldOfView::confine(const Eigen::Vector2d& direction) const
{
    double azimuth = direction(0), elevation = difference(direction(1), 0);
    if (std::abs(elevation) > zenith) { // past a pole, and down its other side
        azimuth += 0.5;
        elevation = difference(0.5, elevation);
    }
    return {confine(azimuth), std::max(elevation, d_lowest)};
}

bool FieldOfView::contains(double direction, double margin) const
{
    return std::abs(difference(direction, 0)) <= limit() + margin &&
           std::none_of(d_gaps.begin(), d_gaps.end(),
                        [&](const Arc& gap) { return distance_to(gap, direction) < -margin; });
}

const FieldOfView::Arc& FieldOfView::nearest_arc(double direction) const
{
    return *std::min_element(d_sector.begin(), d_sector.end(), [&](const Arc& a, const Arc& b) {
        return distance_to(a, direction) < distance_to(b, direction);
    });
}

double FieldOfView::distance_to_sector(double direction) const
{
    return d_has_sector ? std::max(0.0, distance_to(nearest_arc(direction), direction)) : 0;
}

double FieldOfView::unwrapped(double direction) const
{
    const double centre = nearest_arc(direction).centre;
    return d_has_sector ? centre + difference(direction, centre) : direction;
}

double FieldOfView::direction_at(double angle_deg) const
{
    return d_spacing > 0 ? d_spacing * std::sin((angle_deg - d_broadside_deg) * (two_pi / 360))
                         : difference(angle_deg / 360, 0);
}

double FieldOfView::front_angle_deg(double direction) const
{
    if (d_spacing == 0)
        return 360 * difference(direction, 0);
    return wrapped_deg(d_broadside_deg +
                       std::asin(std::clamp(direction / d_spacing, -1.0, 1.0)) * 360 / two_pi);
}

double FieldOfView::angle_on_deg(const Arc& arc, double offset) const
{
    const double front_deg =
        front_angle_deg(arc.centre + std::clamp(offset, -arc.half_width, arc.half_width));
    return arc.behind ? wrapped_deg(2 * d_broadside_deg + 180 - front_deg) : front_deg;
}

double FieldOfView::angle_deg(double direction) const
{
    if (!d_has_sector)
        return front_angle_deg(direction);
    const Arc& arc = nearest_arc(direction);
    return angle_on_deg(arc, difference(direction, arc.centre));
}

double FieldOfView::deviation_deg(double direction, double deviation) const
{
    direction = unwrapped(direction);
    double widest = 0;
    for (const double side : {-2, 2}) {
        const double side_deg = front_angle_deg(direction + side * std::min(deviation, 0.2));
        widest = std::max(widest,
                          std::abs(difference(side_deg / 360, front_angle_deg(direction) / 360)));
    }
    return 180 * widest;
}

std::vector<double> FieldOfView::mirrors_deg(const std::vector<double>& angles_deg) const
{
    std::vector<double> mirrors;
    for (const double angle_deg : angles_deg)
        if (d_broadside_deg != 0 && !d_has_sector)
            mirrors.push_back(wrapped_deg(2 * d_broadside_deg + 180 - angle_deg));
    return mirrors;
}

std::vector<double> FieldOfView::aliases_deg(double direction, double margin, bool periodic) const
{
    std::vector<double> aliases;
    for (const Arc& arc : d_sector) {
        const double offset = difference(direction, arc.centre),
                     reach = std::min(arc.half_width + margin, most_grating_lobes / 2);
        for (double turns = std::ceil(-reach - offset); turns <= reach - offset; ++turns)
            if (turns == 0 ? &arc != &nearest_arc(direction) : periodic)
                aliases.push_back(angle_on_deg(arc, offset + turns));
    }
    return aliases;
}

Eigen::Vector3d unit_vector(double azimuth, double elevation)
{
    const double level = std::cos(two_pi * elevation);
    return {level * std::cos(two_pi * azimuth), -level * std::sin(two_pi * azimuth),
            std::sin(two_pi * elevation)};
}

} // namespace gr::wlidoa
