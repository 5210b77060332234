#pragma once

#include "model/measurements.h"

namespace gr::wlidoa
{

/*!
 * One group's columns against the span of some plane waves. The add_ functions refer to the waves
 * that were projected last, and each may be called once after that.
 */
class Projection
{
public:
    Projection(const Manifold& manifold, const Group& group, Index max_count);

    //! The energy outside the span of the first `count` waves; infinite if they coincide.
    double project(const LaneMatrix& waves, Index count);

    //! Kaufman's Gauss-Newton system; only the lower triangle of `curvature`.
    void add_linearisation(const LaneMatrix& slopes, MatrixXd& curvature, VectorXd& gradient);
    //! What one more wave at each direction of the scan would explain, times `scale` squared.
    void add_scan(Eigen::VectorXf& gains, double scale);
    //! By how much the residual would rise without each wave.
    void add_removal_costs(PerSource& costs);
    //! Their amplitudes, waves by columns.
    MatrixXcd amplitudes();

private:
    void take(const Lane* whole, Lane* out) const;
    void solve_amplitudes();

    const Manifold& d_manifold;
    VectorXi d_sensors;
    bool d_whole; // whether those are all the manifold's, in its order
    Index d_snapshots, d_count = 0;
    LaneMatrix d_gains, d_columns, d_derivatives;
    LaneMatrix d_basis; // and after it what remains of the columns
    //! R of the waves' Q R, and after it Q^H times the columns, which become their amplitudes.
    MatrixXcd d_triangle;
    VectorXcd d_overlaps;
    Eigen::MatrixXcf d_scan_inputs;
    Eigen::ArrayXf d_scan_energies;
};

} // namespace gr::wlidoa
