#pragma once

#include "completion/weighted_lifting.h"

#include <memory>
#include <vector>

namespace gr::wlidoa
{

/*!
 * The signals g that agree with the samples y to within the noise: |measure g - y| <= radius.
 *
 * It moves a signal toward the samples by the step that changes the weighted matrix A(g) least.
 * That step is simple in coordinates that the Gram matrix of A leaves independent. With diagonal
 * weights on a grid, these are the samples themselves. Otherwise they are eigenvectors.
 */
class NoiseBall
{
public:
    //! Without a `measure`, the samples are the signal's own values at the grid points.
    explicit NoiseBall(const WeightedLifting& map, MatrixXcd measure = {});

    //! The rows that the samples must have: one a grid point, or one a row of `measure`.
    Index rows() const { return d_samples.rows(); }
    bool on_grid() const { return d_measure.size() == 0; }

    //! Takes the observed `samples`, scaled to unit rms. Returns the rms that they had.
    double centre_on(const MatrixXcd& samples, const Mask& observed, const WeightedLifting& map);

    //! Moves `signal` onto the ball, if it is outside.
    void project(MatrixXcd& signal, double radius);
    //! The step d that minimises slack |A(d)|^2 + |measure (signal + d) - y|^2.
    void pull(MatrixXcd& signal, double slack);

private:
    //! Of one block of the signal. All are real, and act on real and imaginary parts.
    struct Coordinates {
        std::vector<Index> observed;
        MatrixXd basis;               // from the coordinates to the observed samples
        MatrixXd analysis, synthesis; // from the signal to the coordinates, and back
        VectorXd yields;
    };

    Coordinates coordinates_of(const Mask& observed, Index block, const WeightedLifting& map) const;
    void find_misfits(MatrixXcd& signal);
    void close_misfits(MatrixXcd& signal, double slack);
    double multiplier(double radius) const;

    MatrixXcd d_measure, d_samples;
    // These have one column a block, in its coordinates.
    MatrixXd d_centre, d_misfits;
    MatrixXd d_yields; // how far a unit pull moves each; 0 where nothing is observed
    std::vector<std::shared_ptr<const Coordinates>> d_coordinates; // none if they are the samples
};

} // namespace gr::wlidoa
