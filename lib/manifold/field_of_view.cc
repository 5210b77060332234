#include "manifold/field_of_view.h"

namespace gr::wlidoa
{
namespace
{
constexpr double zenith = 0.25;
// A mistyped frequency can give millions.
constexpr double most_grating_lobes = 64;

double wrapped_deg(double angle_deg)
{
    return angle_deg - 360 * std::nearbyint(angle_deg / 360);
}
} // namespace

FieldOfView FieldOfView::line(double spacing, double broadside_deg)
{
    require(spacing > 0 && std::isfinite(spacing) && std::isfinite(broadside_deg),
            "spacing must be finite and above 0, and the broadside finite");
    FieldOfView field;
    field.d_spacing = spacing;
    field.d_broadside_deg = broadside_deg;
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

double FieldOfView::extent() const
{
    return d_dimensions == 1 ? 2 * limit() : (1 - std::sin(two_pi * d_lowest)) / two_pi;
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

double FieldOfView::direction_at(double angle_deg) const
{
    return d_spacing > 0 ? d_spacing * std::sin((angle_deg - d_broadside_deg) * (two_pi / 360))
                         : difference(angle_deg / 360, 0);
}

double FieldOfView::angle_deg(double direction) const
{
    if (d_spacing == 0)
        return 360 * difference(direction, 0);
    return wrapped_deg(d_broadside_deg +
                       std::asin(std::clamp(direction / d_spacing, -1.0, 1.0)) * 360 / two_pi);
}

double FieldOfView::deviation_deg(double direction, double deviation) const
{
    double widest = 0;
    for (const double side : {-2, 2}) {
        const double side_deg = angle_deg(direction + side * std::min(deviation, 0.2));
        widest = std::max(widest, std::abs(difference(side_deg / 360, angle_deg(direction) / 360)));
    }
    return 180 * widest;
}

std::vector<double> FieldOfView::mirrors_deg(const std::vector<double>& angles_deg) const
{
    std::vector<double> mirrors;
    for (const double angle_deg : angles_deg)
        if (d_broadside_deg != 0)
            mirrors.push_back(wrapped_deg(2 * d_broadside_deg + 180 - angle_deg));
    return mirrors;
}

std::vector<double> FieldOfView::grating_lobes_deg(double direction, double margin) const
{
    require(std::abs(direction) <= most_grating_lobes, "a direction must be a few cycles at most");
    const double reach = std::min(d_spacing + margin, most_grating_lobes / 2);
    std::vector<double> lobes;
    for (double turns = std::ceil(-reach - direction); turns <= reach - direction; ++turns)
        if (turns != 0)
            lobes.push_back(angle_deg(direction + turns));
    return lobes;
}

Eigen::Vector3d unit_vector(double azimuth, double elevation)
{
    const double level = std::cos(two_pi * elevation);
    return {level * std::cos(two_pi * azimuth), -level * std::sin(two_pi * azimuth),
            std::sin(two_pi * elevation)};
}

} // namespace gr::wlidoa
