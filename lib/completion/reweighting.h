#pragma once

#include "model/measurements.h"

#include <vector>

namespace gr::wlidoa
{

/*!
 * Hankel completion with full weight matrices that are taken from the current completion.
 *
 * With C the forward-backward average of the sum of H(g) H(g)^H over the snapshots, and
 * P = (C + epsilon^2 I)^(-1/2), a round minimises |P^(1/2) H(g) conj(P)^(1/2)|_F with g fixed at
 * the sensors. Writing g as a sum of N plane waves on the DFT grid makes that cost c^H W c with W
 * real: the elementwise square of P sampled on that grid. So all the large matrices are real.
 */
class Reweighter
{
public:
    //! The snapshots of one set of sensors.
    struct Samples {
        VectorXi sensors; //!< rows of `measure`
        MatrixXcd columns;
    };

    /*!
     * The sensors see `measure` times a line, which is padded to an odd `size`. That makes the
     * Hankel matrix square.
     */
    Reweighter(const MatrixXcd& measure, std::vector<Samples> samples, Index size);
    Reweighter(const Measurements& measurements, Index size);

    //! Takes `signal` (grid points by snapshots) as the current completion.
    void analyse(const MatrixXcd& signal);

    //! Of the forward-backward Hankel matrix of the current completion, descending.
    const VectorXd& singular_values() const { return d_singular_values; }

    //! One round, which completes the columns of all groups. False if rounding errors prevent it.
    bool round(double epsilon);

    //! Of the last round: grid points by the columns of all groups.
    const MatrixXcd& signal() const { return d_signal; }

    //! ESPRIT on the `count` leading vectors, as directions. Needs count < (size + 1) / 2.
    VectorXd directions(Index count) const;

private:
    Index d_size, d_pencil;
    std::vector<Samples> d_samples;
    MatrixXd d_real_steering;   // the DFT grid's half-length steering vectors, real, N by d
    MatrixXcd d_steering;       // its full-length ones, N by N
    MatrixXd d_sensor_steering; // their conjugates at the sensors: real parts, then imaginary
    MatrixXd d_vectors;         // of the covariance in the real basis, weakest first
    VectorXd d_singular_values;
    MatrixXd d_real_covariance, d_spectra, d_cost, d_whitened, d_products, d_split, d_amplitudes;
    MatrixXcd d_covariance, d_kernel, d_factor, d_dual, d_coefficients, d_signal;
};

/*!
 * A line that `measure` takes to the samples, and whose Hankel matrix has a low rank. It starts
 * with zeros in the gaps, and takes one round for each of `epsilons`, which are shares of the
 * largest singular value.
 */
MatrixXcd complete_by_reweighting(const MatrixXcd& measure,
                                  const std::vector<Reweighter::Samples>& samples,
                                  const VectorXd& epsilons);

//! The directions whose steering vectors on a line span the orthonormal columns of `basis`.
VectorXd esprit(const MatrixXcd& basis);

} // namespace gr::wlidoa
