#pragma once

#include "linalg/types.h"

namespace gr::wlidoa
{

/*!
 * Levinson's recursion on the Hermitian Toeplitz matrix T with that first column. False unless T is
 * positive definite. `factor` gets the upper triangle of U with T^-1 = U U^H; the rest is left.
 */
bool inverse_factor(const VectorXcd& column, MatrixXcd& factor);

//! A line's steering vectors a_l, about its centre, from the directions l / (2N - 1).
class ToeplitzBasis
{
public:
    explicit ToeplitzBasis(Index size);

    //! Row l is the conjugate of a_l.
    const MatrixXcd& conjugate_atoms() const { return d_conjugate_atoms; }
    //! The first column of the sum of powers(l) a_l a_l^H.
    VectorXcd column(const VectorXd& powers) const;

    /*!
     * The real matrix a_i^H T^-1 a_j. By the formula of Christoffel and Darboux, the last column of
     * T's inverse factor gives each entry in a few operations.
     */
    class Kernel
    {
    public:
        Kernel(const ToeplitzBasis& basis, const MatrixXcd& factor);
        const VectorXd& diagonal() const { return d_diagonal; }
        //! Column j, from the diagonal down.
        void lower(Index j, double* out) const;

    private:
        const VectorXd& d_cosecants;
        VectorXd d_real, d_imag, d_diagonal;
    };

private:
    MatrixXcd d_conjugate_atoms;
    VectorXcd d_half_steps;
    VectorXd d_cosecants;
};

} // namespace gr::wlidoa
