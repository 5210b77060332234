#pragma once

#include "linalg/lanes.h"

namespace gr::wlidoa
{

//! What a direction means.
struct Scale {
    //! On a line, a direction is this times the sine of the angle from `broadside_deg`. With 0 it
    //! is the angle over 360 degrees.
    double spacing = 0;
    double beamwidth = 0; //!< the step in direction that a beamformer resolves
    double broadside_deg = 0;
};

//! The waves from `points` evenly spread directions, in the single precision that a scan needs.
struct ScanTable {
    static constexpr Index block = 4 * lane_width;
    using Block = Eigen::Array<float, block, 1>;

    Index points = 0;
    //! For each block of directions and then each sensor, the real parts and the imaginary.
    std::vector<Block> waves;

    Index blocks() const { return (points + block - 1) / block; }
};

/*!
 * How some sensors respond to a plane wave.
 *
 * A direction is one number, in cycles, on a circle of length one. Only those within limit() of
 * zero exist. Every array is a linear measurement of a virtual uniform line of size() points, whose
 * point n responds with exp(-j 2 pi n direction). Gains may differ with direction.
 */
class Manifold
{
public:
    //! Sensors on `points` of a uniform line.
    Manifold(const VectorXi& points, Index size, double spacing);

    /*!
     * Any array, whose wave is `series` times the virtual line's.
     *
     * `stretch` is the series of the wave's derivative by the array's size, which is what bandwidth
     * and elevation change. It is empty for a line, where that derivative is the slope again. Ideal
     * antennas on a line also give their `positions`, in its points, which makes their waves exact.
     */
    Manifold(MatrixXcd series, const MatrixXcd& stretch, const VectorXd& positions, Scale scale);

    Index sensors() const { return d_series.rows(); }
    VectorXi all_sensors() const { return VectorXi::LinSpaced(sensors(), 0, int(sensors()) - 1); }
    Index size() const { return d_series.cols(); }
    const Scale& scale() const { return d_scale; }
    double beamwidth() const { return d_scale.beamwidth; }
    double limit() const { return d_scale.spacing > 0 ? std::min(d_scale.spacing, 0.5) : 0.5; }
    //! The size of the field of view, over which a direction's prior is uniform.
    double extent() const { return 2 * limit(); }
    //! The shortest way from direction `b` to direction `a`, with its sign.
    double difference(double a, double b) const { return a - b - std::nearbyint(a - b); }
    double distance(double a, double b) const { return std::abs(difference(a, b)); }
    bool on_grid() const { return d_on_grid; }
    //! Whether a source above the horizon looks like none on it. On a line it only moves.
    bool sees_elevation() const { return d_stretch.lanes() > 0; }

    void steering_vector(double direction, Lane* out) const;
    //! The derivative of `wave`, up to a multiple of `wave` itself.
    void derivative(double direction, const Lane* wave, Lane* out) const;
    //! Both at some of the sensors, one column a direction.
    MatrixXcd steering_vectors(const Eigen::Ref<const VectorXd>& directions,
                               const VectorXi& sensors, MatrixXcd* slopes = nullptr) const;
    /*!
     * The shapes that a source adds to its wave when it moves, is wide or is scattered, as columns
     * across that wave: the first two derivatives, and any stretch.
     */
    MatrixXcd spreads(double direction, const VectorXi& sensors) const;
    Index spread_count() const { return 2 + sees_elevation(); }
    const ScanTable& scan_table() const { return d_scan; }

    //! The sensors' samples are this matrix times the virtual line's.
    const MatrixXcd& from_virtual_line() const { return d_series; }
    //! Which points of the virtual line the sensors see best, as many as there are sensors.
    Mask observed() const;

    //! The nearest direction that exists, from -0.5 to 0.5.
    double confine(double direction) const
    {
        return std::min(std::max(difference(direction, 0), -limit()), limit());
    }
    double angle_deg(double direction) const;
    //! Half the wider side of two deviations, which stays finite at a line's ends.
    double deviation_deg(double direction, double deviation) const;
    //! The same for the deviation that independent phase errors of `error_deg` rms cause.
    double phase_deviation_deg(double direction, double error_deg) const;

private:
    void sum_series(const LaneMatrix& series, double direction, Lane* out) const;
    void tabulate();

    MatrixXcd d_series;
    Scale d_scale;
    bool d_on_grid = false;
    LaneMatrix d_terms, d_slope_terms, d_stretch;
    //! The real parts are the positions, and the imaginary the slopes of the phases.
    LaneMatrix d_positions;
    ScanTable d_scan;
};

} // namespace gr::wlidoa
