#include "manifold/manifold.h"
#include "linalg/algebra.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <cstring>

namespace gr::wlidoa
{
namespace
{
constexpr Index max_line_points = 2048;
constexpr double scan_points_a_beam = 4;

// exp(j 2 pi turns) to rounding, from the Taylor series of a quarter of the angle.
inline Lane turned(Reals turns)
{
    constexpr double whole = 0x1.8p52; // adding this rounds to an integer
    const Reals angle = (turns - ((turns + whole) - whole)) * (two_pi / 4), square = angle * angle;
    double term = 1 / 20922789888000.0; // 1 / 16!
    Reals cosine = Reals{} + term, sine = Reals{} + term / 17;
#pragma GCC unroll 8
    for (int order = 16; order > 0; order -= 2) {
        term *= -order * (order - 1);
        cosine = cosine * square + term;
        sine = sine * square + term / (order - 1);
    }
    sine *= angle;
    const Reals real = cosine * cosine - sine * sine, imag = 2 * cosine * sine;
    return {real * real - imag * imag, 2 * real * imag};
}

MatrixXcd selection(const VectorXi& points, Index size)
{
    require(points.size() >= 1 && points.minCoeff() >= 0 && points.maxCoeff() < size &&
                size <= max_line_points,
            "the sensors must lie on a grid of at most 2,048 points");
    MatrixXcd matrix = MatrixXcd::Zero(points.size(), size);
    for (Index m = 0; m < points.size(); ++m)
        matrix(m, points(m)) = 1;
    return matrix;
}

void pick(const Lane* column, const VectorXi& sensors, Complex* out)
{
    for (Index m = 0; m < sensors.size(); ++m)
        out[m] = entry(column, sensors(m));
}
} // namespace

Manifold::Manifold(const VectorXi& points, Index size, double spacing)
    : Manifold(selection(points, size), {}, points.cast<double>(), {spacing, 1 / double(size)})
{
    require(spacing > 0, "spacing must be above 0");
    d_on_grid = true;
}

Manifold::Manifold(MatrixXcd series, const MatrixXcd& stretch, const VectorXd& positions,
                   Scale scale)
    : d_series(std::move(series)), d_scale(scale), d_stretch(stretch),
      d_positions(positions.size(), 1)
{
    require(d_series.size() > 0 && size() <= max_line_points && d_series.allFinite() &&
                stretch.allFinite(),
            "the series must be finite, with at most 2,048 terms");
    require(stretch.size() == 0 || (stretch.rows() == sensors() && stretch.cols() == size()),
            "stretch must be empty or have the shape of the series");
    require((positions.size() == 0 || positions.size() == sensors()) && positions.allFinite(),
            "each sensor needs a finite position");
    require(scale.spacing >= 0 && std::isfinite(scale.spacing) && scale.beamwidth > 1e-5,
            "spacing must be finite and 0 or more, and beamwidth above 0");
    if (positions.size() > 0) {
        const double centre = positions.mean();
        for (Index m = 0; m < sensors(); ++m)
            set_entry(d_positions.col(0), m, {positions(m), -two_pi * (positions(m) - centre)});
    } else {
        d_slope_terms = d_terms = LaneMatrix(d_series);
        for (Index n = 0; n < size(); ++n)
            for (Index m = 0; m < sensors(); ++m)
                set_entry(d_slope_terms.col(n), m,
                          d_series(m, n) *
                              Complex(0, -two_pi * (double(n) - double(size() - 1) / 2)));
    }
    tabulate();
}

void Manifold::tabulate()
{
    d_scan.points = std::max(64L, std::lround(scan_points_a_beam / beamwidth()));
    d_scan.waves.assign(size_t(2 * d_scan.blocks() * sensors()), ScanTable::Block::Zero());
    LaneMatrix column(sensors(), 1);
    for (Index k = 0; k < d_scan.points; ++k) {
        steering_vector(difference(double(k) / double(d_scan.points), 0), column.col(0));
        ScanTable::Block* block = &d_scan.waves[size_t(2 * (k / ScanTable::block) * sensors())];
        for (Index m = 0; m < sensors(); ++m) {
            const Complex value = entry(column.col(0), m);
            block[2 * m](k % ScanTable::block) = float(value.real());
            block[2 * m + 1](k % ScanTable::block) = float(value.imag());
        }
    }
}

void Manifold::sum_series(const LaneMatrix& series, double direction, Lane* out) const
{
    // Plain doubles, and each lane of them from the one before.
    std::array<double, max_line_points> reals, imags;
    Reals orders;
    for (Index i = 0; i < lane_width; ++i)
        orders[i] = double(i);
    Lane terms = turned(-direction * orders);
    const Complex stride = entry(&terms, lane_width - 1) * entry(&terms, 1);
    for (Index n = 0; n < size(); n += lane_width) {
        std::memcpy(&reals[size_t(n)], &terms.real, sizeof(Reals));
        std::memcpy(&imags[size_t(n)], &terms.imag, sizeof(Reals));
        terms = {terms.real * stride.real() - terms.imag * stride.imag(),
                 terms.real * stride.imag() + terms.imag * stride.real()};
    }
    for (Index l = 0; l < series.lanes(); ++l) {
        Reals rr = {}, ii = {}, ri = {}, ir = {};
        for (Index n = 0; n < size(); ++n) {
            const Lane& term = series.col(n)[l];
            rr += term.real * reals[size_t(n)];
            ii += term.imag * imags[size_t(n)];
            ri += term.real * imags[size_t(n)];
            ir += term.imag * reals[size_t(n)];
        }
        out[l] = {rr - ii, ri + ir};
    }
}

// The padding of an exact wave is not zero, so its users' gains there must be.
void Manifold::steering_vector(double direction, Lane* out) const
{
    if (d_positions.lanes() == 0)
        return sum_series(d_terms, direction, out);
    const Lane* positions = d_positions.col(0);
    for (Index l = 0, end = d_positions.lanes(); l < end; ++l)
        out[l] = turned(-direction * positions[l].real);
}

void Manifold::derivative(double direction, const Lane* wave, Lane* out) const
{
    if (d_positions.lanes() == 0)
        return sum_series(d_slope_terms, direction, out);
    const Lane* positions = d_positions.col(0);
    for (Index l = 0, end = d_positions.lanes(); l < end; ++l)
        out[l] = {-positions[l].imag * wave[l].imag, positions[l].imag * wave[l].real};
}

MatrixXcd Manifold::steering_vectors(const Eigen::Ref<const VectorXd>& directions,
                                     const VectorXi& chosen, MatrixXcd* slopes) const
{
    MatrixXcd result(chosen.size(), directions.size());
    if (slopes)
        slopes->resizeLike(result);
    LaneMatrix both(sensors(), 2);
    for (Index k = 0; k < directions.size(); ++k) {
        steering_vector(directions(k), both.col(0));
        pick(both.col(0), chosen, &result(0, k));
        if (slopes) {
            derivative(directions(k), both.col(0), both.col(1));
            pick(both.col(1), chosen, &(*slopes)(0, k));
        }
    }
    return result;
}

MatrixXcd Manifold::spreads(double direction, const VectorXi& chosen) const
{
    const double step = beamwidth() / 100;
    MatrixXcd shapes;
    const MatrixXcd near = steering_vectors(
        Eigen::Vector3d(direction, direction - step, direction + step), chosen, &shapes);
    const auto here = near.col(0);
    shapes.col(1) = near.col(1) / here.dot(near.col(1)) + near.col(2) / here.dot(near.col(2));
    if (sees_elevation()) {
        LaneMatrix stretched(sensors(), 1);
        sum_series(d_stretch, direction, stretched.col(0));
        pick(stretched.col(0), chosen, &shapes(0, 2));
    } else {
        shapes.conservativeResize(Eigen::NoChange, 2);
    }
    for (auto shape : shapes.colwise())
        shape -= here * (here.dot(shape) / here.squaredNorm());
    return shapes;
}

Mask Manifold::observed() const
{
    // Each point's share in the span of the sensors' rows.
    MatrixXcd rows = d_series;
    if (!d_on_grid) {
        MatrixXcd gram = times(rows, rows.adjoint());
        gram.diagonal().array() += 1e-12 * rows.squaredNorm() + 1e-100;
        cholesky(gram);
        solve_lower(gram, rows);
    }
    const VectorXd shares = rows.colwise().squaredNorm();
    VectorXd ranked = shares;
    std::sort(ranked.begin(), ranked.end());
    return shares.array() >= ranked(size() - std::min(sensors(), size()));
}

double Manifold::angle_deg(double direction) const
{
    if (d_scale.spacing == 0)
        return 360 * difference(direction, 0);
    const double angle_deg =
        d_scale.broadside_deg +
        std::asin(std::clamp(direction / d_scale.spacing, -1.0, 1.0)) * 360 / two_pi;
    return angle_deg - 360 * std::nearbyint(angle_deg / 360);
}

double Manifold::deviation_deg(double direction, double deviation) const
{
    double widest = 0;
    for (const double side : {-2, 2}) {
        const double side_deg = angle_deg(direction + side * std::min(deviation, 0.2));
        widest = std::max(widest, std::abs(difference(side_deg / 360, angle_deg(direction) / 360)));
    }
    return 180 * widest;
}

double Manifold::phase_deviation_deg(double direction, double error_deg) const
{
    MatrixXcd slopes;
    const VectorXcd here =
        steering_vectors(VectorXd::Constant(1, direction), all_sensors(), &slopes);
    const VectorXcd across = slopes.col(0) - here * (here.dot(slopes.col(0)) / here.squaredNorm());
    const double pull = here.conjugate().cwiseProduct(across).imag().norm() / across.squaredNorm();
    return deviation_deg(direction, error_deg * two_pi / 360 * pull);
}

} // namespace gr::wlidoa
