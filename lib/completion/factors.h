#pragma once

#include "linalg/types.h"

namespace gr::wlidoa
{

/*!
 * The factors S and R of the ADMM, which minimise |S|^2 + |R|^2 + rho |F - S R^H|^2 in turn.
 * Storage is laid out once for `capacity` columns, of which the first width() are in use.
 */
class Factors
{
public:
    Factors(Index rows, Index cols, Index capacity);

    Index width() const { return d_width; }
    Index capacity() const { return d_left.cols(); }
    void clear() { d_width = 0; }

    /*!
     * Appends up to `count` balanced columns along the leading singular vectors of `remainder`
     * and deflates it. Nothing is appended unless its largest singular value exceeds `threshold`.
     * Returns whether that value did.
     */
    bool grow(MatrixXcd& remainder, Index count, double threshold);

    //! One update of S, then of R.
    void update(const MatrixXcd& target, double rho);
    void product(MatrixXcd& result) const;

private:
    double leading_pair(const MatrixXcd& matrix);

    MatrixXcd d_left, d_right; // S and R^H
    MatrixXcd d_tall, d_wide, d_adjoint, d_gram, d_pivot;
    VectorXcd d_u, d_v;
    Index d_width = 0;
};

} // namespace gr::wlidoa
