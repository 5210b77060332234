#pragma once

#include "linalg/types.h"

namespace gr::wlidoa
{

enum class Structure { hankel, double_hankel, toeplitz, wrap_hankel };

/*!
 * Maps a signal (grid points by snapshots) to a structured matrix whose rank is the number of
 * plane waves. Each entry of the matrix is one sample, or its conjugate.
 *
 * Each snapshot gives a block of `pencil` rows. The blocks form a block Hankel matrix of
 * `time_pencil` block rows, so a time pencil of one puts the snapshots side by side. The double
 * Hankel structure appends J conj(H) J to that matrix H, where J reverses order.
 */
class Lifting
{
public:
    Lifting(Structure structure, Index size, Index pencil, Index snapshots = 1,
            Index time_pencil = 1);

    Index size() const { return d_size; }
    Index snapshots() const { return d_snapshots; }
    Index rows() const { return d_source.rows(); }
    Index cols() const { return d_source.cols(); }
    //! The rows and the columns of one Hankel block. A double Hankel matrix has two a snapshot.
    Index pencil() const { return d_pencil; }
    Index block_cols() const { return d_block_cols; }
    Lifting of_one_snapshot() const { return {d_structure, d_size, d_pencil}; }

    //! For each entry, the position of its sample in the column-major signal.
    const Eigen::MatrixXi& source() const { return d_source; }
    //! The columns from this one on hold conjugates.
    Index first_conjugate() const { return d_first_conjugate; }

    //! Before those, the entries come in runs of this many consecutive samples.
    Index run() const { return d_structure == Structure::wrap_hankel ? 1 : d_pencil; }

    MatrixXcd lift(const MatrixXcd& signal) const;
    //! The adjoint of lift() under the real inner product.
    MatrixXcd adjoint(const MatrixXcd& matrix) const;

    //! The same two, into storage of the right shape.
    void lift(const MatrixXcd& signal, MatrixXcd& matrix) const;
    void add_adjoint(const MatrixXcd& matrix, MatrixXcd& signal) const;

private:
    Structure d_structure;
    Index d_size, d_pencil, d_block_cols, d_snapshots, d_first_conjugate;
    Eigen::MatrixXi d_source;
};

} // namespace gr::wlidoa
