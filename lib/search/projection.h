#pragma once

#include "linalg/lanes.h"
#include "model/measurements.h"

namespace gr::wlidoa
{

/*!
 * One group's columns against the span of some steering vectors. The add_ functions refer to those
 * that were projected last, and each may be called once after that.
 */
class Projection
{
public:
    Projection(const Manifold& manifold, const Group& group, Index max_count);

    //! The energy outside the span of the first `count` vectors; infinite if they coincide.
    double project(const MatrixXcd& steering, Index count);

    //! Kaufman's Gauss-Newton system; only the lower triangle of `curvature`.
    void add_linearisation(const MatrixXcd& derivatives, MatrixXd& curvature, VectorXd& gradient);
    //! What one more source at each direction of the scan would explain, times `scale` squared.
    void add_scan(Scan::Spectrum& spectrum, double scale);
    //! By how much the residual would rise without each source.
    void add_removal_costs(PerSource& costs);
    //! Their amplitudes, sources by columns.
    MatrixXcd amplitudes();

private:
    void take(const Complex* whole, Lane* out) const;
    void solve_amplitudes();

    const Scan& d_scan;
    VectorXi d_sensors;
    VectorXi d_rows; // the same, padded to whole lanes
    Index d_snapshots, d_count = 0;
    LaneMatrix d_gains, d_columns, d_derivatives;
    LaneMatrix d_basis; // and after it what remains of the columns
    //! R of the vectors' Q R, and after it Q^H times the columns, which become their amplitudes.
    MatrixXcd d_triangle;
    VectorXcd d_overlaps;
    Eigen::MatrixXcf d_scan_inputs;
    Scan::Spectrum d_scan_energies;
};

} // namespace gr::wlidoa
