#include "manifold/manifold.h"
#include "linalg/algebra.h"
#include "linalg/lanes.h"

#include <array>
#include <cstring>

namespace gr::wlidoa
{
namespace
{
constexpr Index max_line_points = 2048;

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

// Lane `l` of a column of so many `rows`.
inline void store(const Lane& lane, Index l, Index rows, Complex* column)
{
#pragma GCC unroll 4
    for (Index i = 0; i < lane_width; ++i)
        if (const Index row = l * lane_width + i; row < rows)
            column[row] = {lane.real[i], lane.imag[i]};
}

// `series` times the virtual line's steering vector, of so many points.
void sum_series(const LaneMatrix& series, Index size, double direction, Index sensors, Complex* out)
{
    // Plain doubles, and each lane of them from the one before.
    std::array<double, max_line_points> reals, imags;
    Reals orders;
    for (Index i = 0; i < lane_width; ++i)
        orders[i] = double(i);
    Lane terms = turned(-direction * orders);
    const Complex stride = entry(&terms, lane_width - 1) * entry(&terms, 1);
    for (Index n = 0; n < size; n += lane_width) {
        std::memcpy(&reals[size_t(n)], &terms.real, sizeof(Reals));
        std::memcpy(&imags[size_t(n)], &terms.imag, sizeof(Reals));
        terms = {terms.real * stride.real() - terms.imag * stride.imag(),
                 terms.real * stride.imag() + terms.imag * stride.real()};
    }
    for (Index l = 0; l < series.lanes(); ++l) {
        Reals rr = {}, ii = {}, ri = {}, ir = {};
        for (Index n = 0; n < size; ++n) {
            const Lane& term = series.col(n)[l];
            rr += term.real * reals[size_t(n)];
            ii += term.imag * imags[size_t(n)];
            ri += term.real * imags[size_t(n)];
            ir += term.imag * reals[size_t(n)];
        }
        store({rr - ii, ri + ir}, l, sensors, out);
    }
}

// The derivative of exp(j 2 pi turns), from that of the turns.
inline Complex turning(double rate, Complex value)
{
    return {-two_pi * rate * value.imag(), two_pi * rate * value.real()};
}
} // namespace

struct Manifold::Terms {
    // Of ideal antennas: a column for each axis, of which a line has one. Derivatives are taken
    // about the centre, where they are smallest.
    LaneMatrix positions;
    MatrixXd from_centre;
    // Of any others: the series, and those of its derivatives by direction and by size.
    LaneMatrix series, derivative, stretch;

    bool ideal() const { return from_centre.size() > 0; }

    void place(const MatrixXd& places)
    {
        require(places.size() > 0 && places.allFinite(), "each sensor needs a finite position");
        positions = LaneMatrix(places.cast<Complex>());
        from_centre = places;
        for (auto axis : from_centre.colwise())
            axis.array() -= axis.mean();
    }
};

Manifold::Manifold(const VectorXd& points, Index size, FieldOfView field)
    : d_sensors(points.size()), d_size(size), d_field(field), d_beamwidth(1 / double(size)),
      d_grid_points(points), d_terms(new Terms)
{
    require(size >= 1 && size <= max_line_points && dimensions() == 1,
            "a line has 1 to 2,048 points, and directions of one number");
    d_terms->place(points);
}

Manifold::Manifold(MatrixXcd series, const MatrixXcd& stretch, const VectorXd& points,
                   FieldOfView field, double beamwidth)
    : d_sensors(series.rows()), d_size(series.cols()), d_field(field), d_beamwidth(beamwidth),
      d_terms(new Terms), d_series(std::move(series))
{
    require(d_series.size() > 0 && size() <= max_line_points && d_series.allFinite() &&
                stretch.allFinite(),
            "the series must be finite, with at most 2,048 terms");
    require(stretch.size() == 0 || (stretch.rows() == sensors() && stretch.cols() == size()),
            "stretch must be empty or have the shape of the series");
    require(points.size() == 0 || points.size() == sensors(), "each sensor needs a point");
    require(beamwidth > 1e-5 && dimensions() == 1,
            "a series needs a beamwidth above 0, and directions of one number");
    d_terms->stretch = LaneMatrix(stretch);
    if (points.size() > 0) {
        d_terms->place(points);
        return;
    }
    d_terms->derivative = d_terms->series = LaneMatrix(d_series);
    for (Index n = 0; n < size(); ++n)
        for (Index m = 0; m < sensors(); ++m)
            set_entry(d_terms->derivative.col(n), m,
                      turning(double(size() - 1) / 2 - double(n), d_series(m, n)));
}

Manifold::Manifold(const MatrixXd& positions, FieldOfView field, double beamwidth)
    : d_sensors(positions.rows()), d_size(0), d_field(field), d_beamwidth(beamwidth),
      d_terms(new Terms)
{
    require(positions.cols() == 3 && beamwidth > 1e-5 && dimensions() == 2,
            "antennas in space need x, y and z, a beamwidth above 0, and two numbers a direction");
    d_terms->place(positions);
}

Manifold::~Manifold() = default;

std::shared_ptr<const Manifold> Manifold::coupled(const MatrixXcd& coupling) const
{
    return std::make_shared<Manifold>(times(coupling, from_virtual_line()), MatrixXcd(), VectorXd(),
                                      d_field, d_beamwidth);
}

const Scan& Manifold::scan() const
{
    std::call_once(d_scan_made, [this] { d_scan = std::make_unique<Scan>(*this); });
    return *d_scan;
}

VectorXd Manifold::beam_peaks(const MatrixXcd& columns, Index count) const
{
    require(columns.rows() == sensors() && count >= 0,
            "columns need a row for each sensor, and count must be 0 or more");
    const VectorXi all = all_sensors();
    Scan::Spectrum beam = scan().zeros();
    scan().add_beam(columns.cast<std::complex<float>>(), 0, all,
                    scan().energies(all, VectorXd::Ones(sensors())), beam);
    return scan().peaks(beam, count);
}

double Manifold::stand_in(double direction) const
{
    if (!d_field.has_sector() || d_field.contains(direction) ||
        distance(direction, 0) > d_field.limit())
        return direction;
    const VectorXd peaks =
        beam_peaks(steering_vectors(VectorXd::Constant(1, direction), all_sensors()), 1);
    return peaks.size() > 0 ? peaks(0) : direction;
}

void Manifold::steer(const DirectionList& directions, MatrixXcd& steering) const
{
    const LaneMatrix& positions = d_terms->positions;
    if (dimensions() == 2) {
        for (Index k = 0; 2 * k < directions.size(); ++k) {
            const Eigen::Vector3d toward = unit_vector(directions(2 * k), directions(2 * k + 1));
            for (Index l = 0; l < positions.lanes(); ++l) {
                Reals turns = {};
                for (Index axis = 0; axis < 3; ++axis)
                    turns += toward(axis) * positions.col(axis)[l].real;
                store(turned(turns), l, sensors(), &steering(0, k));
            }
        }
    } else if (d_terms->ideal()) {
        for (Index k = 0; k < directions.size(); ++k)
            for (Index l = 0; l < positions.lanes(); ++l)
                store(turned(-directions(k) * positions.col(0)[l].real), l, sensors(),
                      &steering(0, k));
    } else {
        for (Index k = 0; k < directions.size(); ++k)
            sum_series(d_terms->series, size(), directions(k), sensors(), &steering(0, k));
    }
}

void Manifold::differentiate(const DirectionList& directions, const MatrixXcd& steering,
                             MatrixXcd& derivatives) const
{
    const MatrixXd& places = d_terms->from_centre;
    if (dimensions() == 2) {
        for (Index k = 0; 2 * k < directions.size(); ++k) {
            // The unit vector moves toward where it would point a quarter of a cycle further on.
            const double azimuth = directions(2 * k), elevation = directions(2 * k + 1);
            const Eigen::Vector3d moves[] = {std::cos(two_pi * elevation) *
                                                 unit_vector(azimuth + 0.25, 0),
                                             unit_vector(azimuth, elevation + 0.25)};
            for (Index i = 0; i < 2; ++i)
                for (Index m = 0; m < sensors(); ++m)
                    derivatives(m, 2 * k + i) =
                        turning(two_pi * places.row(m).dot(moves[i]), steering(m, k));
        }
    } else if (d_terms->ideal()) {
        for (Index k = 0; k < directions.size(); ++k)
            for (Index m = 0; m < sensors(); ++m)
                derivatives(m, k) = turning(-places(m, 0), steering(m, k));
    } else {
        for (Index k = 0; k < directions.size(); ++k)
            sum_series(d_terms->derivative, size(), directions(k), sensors(), &derivatives(0, k));
    }
}

MatrixXcd Manifold::steering_vectors(const DirectionList& directions, const VectorXi& chosen,
                                     MatrixXcd* derivatives) const
{
    require(directions.size() % dimensions() == 0, "each direction needs two numbers");
    MatrixXcd steering(sensors(), directions.size() / dimensions());
    steer(directions, steering);
    if (derivatives) {
        derivatives->resize(sensors(), directions.size());
        differentiate(directions, steering, *derivatives);
    }
    if (chosen.size() == sensors() && std::is_sorted(chosen.begin(), chosen.end()))
        return steering;
    if (derivatives)
        *derivatives = rows_of(*derivatives, chosen);
    return rows_of(steering, chosen);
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
        MatrixXcd stretched(sensors(), 1);
        sum_series(d_terms->stretch, size(), direction, sensors(), stretched.data());
        shapes.col(2) = rows_of(stretched, chosen);
    } else {
        shapes.conservativeResize(Eigen::NoChange, 2);
    }
    for (auto shape : shapes.colwise())
        shape -= here * (here.dot(shape) / here.squaredNorm());
    return shapes;
}

bool Manifold::sees_elevation() const
{
    return d_terms->stretch.lanes() > 0;
}

std::vector<double> Manifold::aliases_deg(double direction, double margin) const
{
    return d_field.aliases_deg(direction, std::min(margin, beamwidth()), d_grid_points.size() > 0);
}

double Manifold::phase_deviation_deg(double direction, double error_deg) const
{
    MatrixXcd derivative;
    const VectorXcd here =
        steering_vectors(VectorXd::Constant(1, direction), all_sensors(), &derivative);
    const VectorXcd across =
        derivative.col(0) - here * (here.dot(derivative.col(0)) / here.squaredNorm());
    const double pull = here.conjugate().cwiseProduct(across).imag().norm() / across.squaredNorm();
    return d_field.deviation_deg(direction, error_deg * two_pi / 360 * pull);
}

const MatrixXcd& Manifold::from_virtual_line() const
{
    require(size() > 0, "directions of two numbers have no virtual line");
    for (const double point : d_grid_points)
        require(point >= 0 && point < double(size()) && point == std::floor(point),
                "each sensor must be on a point of the line");
    std::call_once(d_series_made, [this] {
        if (d_series.size() == 0)
            d_series.setZero(sensors(), size());
        for (Index m = 0; m < d_grid_points.size(); ++m)
            d_series(m, Index(d_grid_points(m))) = 1;
    });
    return d_series;
}

Mask Manifold::observed() const
{
    // Each point's share in the span of the sensors' rows.
    MatrixXcd rows = from_virtual_line();
    if (d_grid_points.size() == 0) {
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

} // namespace gr::wlidoa
