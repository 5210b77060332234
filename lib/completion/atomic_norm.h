#pragma once

#include "linalg/types.h"

/*!
 * Total-variation (atomic-norm) minimisation by a barrier method, for one snapshot or many.
 *
 *     minimise |X|_A  subject to  |X - Y|_F <= radius at the sensors
 *
 * With C = sum_l p_l a(f_l) a(f_l)^H + mu I at the sensors, twice the optimum is the least value
 * over p of the greatest value over mu of
 *
 *     sum(p) + tr(Y^H C^-1 Y) - radius^2 / mu,
 *
 * and Q = C^-1 Y solves the dual: the polynomial |a(f)^H Q| stays below one and reaches it at the
 * sources. Newton's method on p is far smaller than the semidefinite program.
 */
namespace gr::wlidoa
{

struct AtomicSolution {
    VectorXd powers; //!< p
    MatrixXcd dual;  //!< Q
    int steps = 0;
    bool converged = true;
};

/*!
 * Over all directions of a line of N points, of which `data` is `measure` times the signal. An
 * empty `measure` is the identity. The powers belong to the directions l / (2N - 1), and may be any
 * numbers whose Toeplitz matrix is positive definite.
 */
AtomicSolution minimise_gridless(const MatrixXcd& measure, const MatrixXcd& data, double radius);

//! Over the columns of `atoms`, each with a positive power.
AtomicSolution minimise_on_grid(const MatrixXcd& atoms, const MatrixXcd& data, double radius);

} // namespace gr::wlidoa
