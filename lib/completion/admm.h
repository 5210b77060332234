#pragma once

#include "completion/factors.h"
#include "completion/lifting.h"

#include <vector>

namespace gr::wlidoa
{

//! rho and gamma refer to data and weights scaled to unit rms, which the solver does itself.
struct AdmmSettings {
    double rho = 0;          //!< penalty; 0 chooses it from the matrix's size
    double gamma = 0;        //!< above 0: pay gamma/2 |g - y|^2 and ignore the noise ball
    double tolerance = 5e-4; //!< on both relative residuals; 0 runs every iteration
    int max_iterations = 5000;
    int width = 0; //!< columns of the factors; 0 grows them as the solution needs
};

enum class AdmmStatus { solved, max_iterations, width_binds };

struct AdmmInfo {
    AdmmStatus status = AdmmStatus::solved;
    int iterations = 0;
    int width = 0;
    double primal_residual = 0; //!< |X - S R^H| / |X|
    double dual_residual = 0;   //!< the last change of S R^H, over |Lambda|
};

/*!
 * Weighted low-rank completion without an SVD:
 *
 *     minimise |W_L lift(g) W_R|_*  subject to  |g - y| <= radius on the observed samples,
 *
 * where `left` and `right` hold the squares of the diagonals of W_L and W_R. The nuclear norm is
 * the least (|S|^2 + |R|^2) / 2 over the factorisations S R^H. The iteration allocates nothing.
 */
class AdmmSolver
{
public:
    AdmmSolver(Lifting lifting, const VectorXd& left, const VectorXd& right,
               const AdmmSettings& settings = {});

    /*!
     * From now on the samples are `measure` times the signal, as on an array off the grid, and the
     * constraint is |measure g - y| <= radius. They then have one row a sensor.
     */
    void measure_through(MatrixXcd measure);

    /*!
     * `samples` and `observed` are grid points by snapshots. `warm` continues from the previous
     * solution, if there is one.
     */
    AdmmInfo solve(const MatrixXcd& samples, const Mask& observed, double radius,
                   bool warm = false);

    //! The last solution, in the units of the samples.
    MatrixXcd solution() const { return d_signal * d_scale; }

private:
    void cold_start(double radius);
    void take_samples(const MatrixXcd& samples, const Mask& observed);
    void update_signal(double radius);
    void draw_to_samples(double radius);
    double ball_multiplier(double radius) const;
    void update_target();

    Lifting d_lifting;
    AdmmSettings d_settings;
    MatrixXd d_weights;  // of each entry, twice: for its real and its imaginary part
    MatrixXd d_coverage; // each sample's sum of squared weights
    MatrixXcd d_signal, d_measure;
    // The constraint in coordinates that the coverage leaves independent. On a grid these are the
    // samples themselves. Off it, each snapshot has maps from the signal to them and back.
    MatrixXcd d_samples, d_misfits;
    MatrixXd d_yields; // how far a unit pull moves each; 0 where nothing is observed
    std::vector<MatrixXcd> d_analyses, d_syntheses;
    MatrixXcd d_target;   // F = X + Lambda
    MatrixXcd d_low_rank; // S R^H, so that Lambda = F - S R^H
    MatrixXcd d_scratch;
    Factors d_factors;
    double d_scale = 1;
    bool d_has_solution = false;
};

} // namespace gr::wlidoa
