#pragma once

#include "completion/factors.h"
#include "completion/noise_ball.h"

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

//! The residuals at one of the iterations that measure them.
struct AdmmProgress {
    int iteration;
    double primal_residual, dual_residual;
};

/*!
 * Weighted low-rank completion without an SVD:
 *
 *     minimise |W_L lift(g) W_R|_*  subject to  |g - y| <= radius on the observed samples,
 *
 * The nuclear norm of X = W_L lift(g) W_R is the least (|S|^2 + |R|^2) / 2 over the factorisations
 * X = S R^H. The iteration allocates no matrix.
 */
class AdmmSolver
{
public:
    explicit AdmmSolver(WeightedLifting map, const AdmmSettings& settings = {});
    //! `left` and `right` hold the squares of the diagonals of W_L and W_R.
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

    //! The signal that meets the samples and has the least |W_L lift(g) W_R|_F. It takes no
    //! iteration.
    MatrixXcd least_energy(const MatrixXcd& samples, const Mask& observed);

    //! The last solution, in the units of the samples.
    MatrixXcd solution() const { return d_signal * d_scale; }
    //! How the last solve went.
    const std::vector<AdmmProgress>& history() const { return d_history; }

private:
    void take(const MatrixXcd& samples, const Mask& observed);
    void cold_start(double radius);
    void update_signal(double radius);

    WeightedLifting d_map;
    AdmmSettings d_settings;
    NoiseBall d_ball;
    MatrixXcd d_signal;   // g
    MatrixXcd d_target;   // F = X + Lambda
    MatrixXcd d_low_rank; // S R^H, so that Lambda = F - S R^H
    MatrixXcd d_scratch;
    Factors d_factors;
    std::vector<AdmmProgress> d_history;
    double d_scale = 1;       // the rms of the samples
    double d_matrix_size = 1; // of X, over what it would be with diagonal weights
    bool d_has_solution = false;
};

} // namespace gr::wlidoa
