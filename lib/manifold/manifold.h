#pragma once

#include "manifold/field_of_view.h"
#include "manifold/scan.h"

#include <memory>
#include <mutex>

namespace gr::wlidoa
{

/*!
 * The array manifold: the steering vector a(d) of some sensors for each direction d.
 *
 * A direction is one number or two, as its FieldOfView says. A list of directions is one vector
 * that holds the numbers of each in turn. With one number, every array is a linear measurement of a
 * virtual uniform line of size() points, whose point n responds with exp(-j 2 pi n d). Gains may
 * differ with direction. Any number of threads may use a manifold at once.
 */
class Manifold
{
public:
    using DirectionList = Eigen::Ref<const VectorXd>;

    //! Sensors on `points` of a uniform line: a_m = exp(-j 2 pi points_m d).
    Manifold(const VectorXd& points, Index size, FieldOfView field);

    /*!
     * Any array, whose steering vector is `series` (sensors by size) times the virtual line's.
     *
     * `stretch` is the series of the derivative by the array's size, which is what bandwidth and
     * elevation change. It is empty for a line, where they only move the direction. Ideal antennas
     * on a line also give their `points` on the virtual line, which makes their vectors exact.
     */
    Manifold(MatrixXcd series, const MatrixXcd& stretch, const VectorXd& points, FieldOfView field,
             double beamwidth);

    /*!
     * Ideal antennas in space, over azimuth and elevation: a_m = exp(j 2 pi p_m . unit_vector(d)).
     * The rows p_m of `positions` are in wavelengths. There is no virtual line.
     */
    Manifold(const MatrixXd& positions, FieldOfView field, double beamwidth);

    ~Manifold();

    //! The same antennas, whose signals are mixed by the matrix `coupling`.
    std::shared_ptr<const Manifold> coupled(const MatrixXcd& coupling) const;

    Index sensors() const { return d_sensors; }
    VectorXi all_sensors() const { return VectorXi::LinSpaced(sensors(), 0, int(sensors()) - 1); }
    //! The distance between directions that a beamformer resolves.
    double beamwidth() const { return d_beamwidth; }

    const FieldOfView& field_of_view() const { return d_field; }
    Index dimensions() const { return d_field.dimensions(); }
    double extent() const { return d_field.extent(); }
    double confine(double direction) const { return d_field.confine(direction); }
    double difference(double a, double b) const { return d_field.difference(a, b); }
    double distance(double a, double b) const { return std::abs(difference(a, b)); }
    double distance(const Eigen::Vector2d& a, const Eigen::Vector2d& b) const
    {
        return d_field.distance(a, b);
    }
    const Scan& scan() const;
    //! The directions of the beamformer's highest peaks on the scan, for `columns` at all sensors.
    VectorXd beam_peaks(const MatrixXcd& columns, Index count) const;
    //! The direction itself, or if a sector has ruled it out, one near the alias that stands for
    //! it.
    double stand_in(double direction) const;

    /*!
     * The steering vectors at some of the sensors, one column a direction. `derivatives` gets a
     * column for each number of each direction, right up to a multiple of its steering vector.
     */
    MatrixXcd steering_vectors(const DirectionList& directions, const VectorXi& sensors,
                               MatrixXcd* derivatives = nullptr) const;
    //! The same at all sensors, into the first columns of matrices that exist, for inner loops.
    void steer(const DirectionList& directions, MatrixXcd& steering) const;
    void differentiate(const DirectionList& directions, const MatrixXcd& steering,
                       MatrixXcd& derivatives) const;

    /*!
     * The shapes that a source adds to its steering vector when it moves, is wide or is scattered,
     * as columns orthogonal to it: the first two derivatives, and any stretch.
     */
    MatrixXcd spreads(double direction, const VectorXi& sensors) const;
    Index spread_count() const { return 2 + sees_elevation(); }
    //! Whether a source above the horizon looks like none on it. On a line it only moves.
    bool sees_elevation() const;

    //! The other angles that give the same samples by the geometry alone, give or take `margin`.
    std::vector<double> aliases_deg(double direction, double margin) const;
    //! The deviation of an angle that independent phase errors of `error_deg` rms cause.
    double phase_deviation_deg(double direction, double error_deg) const;

    //! The points of the virtual line.
    Index size() const { return d_size; }
    //! The sensors' samples are this matrix times the virtual line's.
    const MatrixXcd& from_virtual_line() const;
    //! Which points of the virtual line the sensors see best, as many as there are sensors.
    Mask observed() const;

private:
    struct Terms; // what the steering vectors are made of, laid out for the processor

    Index d_sensors, d_size;
    FieldOfView d_field;
    double d_beamwidth;
    VectorXd d_grid_points; // empty off a grid
    std::unique_ptr<Terms> d_terms;

    // Made on first use. On a grid that goes for the series too.
    mutable std::once_flag d_series_made, d_scan_made;
    mutable MatrixXcd d_series;
    mutable std::unique_ptr<Scan> d_scan;
};

} // namespace gr::wlidoa
