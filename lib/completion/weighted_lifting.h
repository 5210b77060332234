#pragma once

#include "completion/lifting.h"

namespace gr::wlidoa
{

/*!
 * The Hermitian weight matrix W = rest I + basis diag(values - rest) basis^H. The columns of
 * `basis` are orthonormal, so W has the singular values `values` on their span, and `rest` off it.
 *
 * Any other matrix M gives the same nuclear norm as the W for which W^2 = M^H M on the left, or
 * M M^H on the right. A W as large as one Hankel block weights each block alike.
 */
struct SubspaceWeight {
    MatrixXcd basis;
    VectorXd values;
    double rest = 0;
};

//! The linear map A(g) = W_L lift(g) W_R, with both weights scaled to unit rms.
class WeightedLifting
{
public:
    //! `left` and `right` hold the squares of the diagonals of W_L and W_R.
    WeightedLifting(Lifting lifting, const VectorXd& left, const VectorXd& right);
    WeightedLifting(Lifting lifting, const SubspaceWeight& left, const SubspaceWeight& right);

    const Lifting& lifting() const { return d_lifting; }
    bool is_diagonal() const { return d_entry_weights.size() > 0; }

    //! target += step (A(signal) - low_rank)
    void advance(MatrixXcd& target, double step, const MatrixXcd& signal,
                 const MatrixXcd& low_rank);

    //! Replaces `signal` by the g that minimises |A(g) - (2 low_rank - target)|.
    void least_squares(MatrixXcd& signal, const MatrixXcd& low_rank, const MatrixXcd& target);

    /*!
     * The Gram matrix A^H A acts on the signal's real and imaginary parts, and ties together only
     * those of one block. A block is one snapshot, or all of them if the weights mix snapshots.
     */
    Index blocks() const { return d_blocks; }
    //! With diagonal weights the Gram matrix is diagonal. This is its inverse, a column a block.
    const MatrixXd& inverse_diagonal() const { return d_inverse_diagonal; }
    //! With full weights, the inverse of the Gram matrix that all blocks share.
    const MatrixXd& inverse_gram() const { return d_inverse_gram; }

private:
    //! W = rest I + basis shrunk^H, which is cheap to apply while the subspace is small.
    struct Side {
        Side() = default;
        explicit Side(const SubspaceWeight& weight);
        //! In place: W times each block of rows, or each block of columns times W.
        void from_left(MatrixXcd& matrix, MatrixXcd& thin, MatrixXcd& change) const;
        void from_right(MatrixXcd& matrix, MatrixXcd& thin, MatrixXcd& change) const;

        MatrixXcd basis, shrunk_adjoint;
        double rest = 0;
    };

    void invert_gram(const Lifting& block);
    void weight_scratch();

    Lifting d_lifting;
    Index d_blocks;
    MatrixXd d_entry_weights; // twice each: for the entry's real and its imaginary part
    MatrixXd d_inverse_diagonal, d_inverse_gram;
    Side d_left, d_right;
    double d_damping = 0;
    MatrixXcd d_scratch, d_change, d_wide, d_tall, d_sums;
};

//! A complex matrix as real numbers in so many columns, with real and imaginary parts in turn.
inline Eigen::Map<MatrixXd> real_view(MatrixXcd& matrix, Index columns)
{
    return {reinterpret_cast<double*>(matrix.data()), 2 * matrix.size() / columns, columns};
}

} // namespace gr::wlidoa
