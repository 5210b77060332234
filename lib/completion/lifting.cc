#include "completion/lifting.h"

namespace gr::wlidoa
{
namespace
{
// The solver keeps about 100 bytes an entry.
constexpr double max_entries = 1 << 24;
} // namespace

Lifting::Lifting(Structure structure, Index size, Index pencil, Index snapshots, Index time_pencil)
    : d_structure(structure), d_size(size), d_pencil(pencil),
      d_block_cols(structure == Structure::wrap_hankel ? size : size - pencil + 1),
      d_snapshots(snapshots)
{
    require(pencil >= 1 && pencil <= size, "pencil must be from 1 to the number of grid points");
    require(time_pencil >= 1 && time_pencil <= snapshots,
            "time_pencil must be from 1 to the number of snapshots");
    const Index width = d_block_cols;
    const Index rows = pencil * time_pencil;
    const Index cols = width * (snapshots - time_pencil + 1);
    const Index copies = structure == Structure::double_hankel ? 2 : 1;
    require(double(rows) * double(cols) * double(copies) <= max_entries,
            "the lifted matrix is past the limit of 16,777,216 entries; use fewer snapshots or "
            "the adaptive method");

    d_first_conjugate = cols;
    d_source.resize(rows, cols * copies);
    for (Index col = 0; col < cols; ++col) {
        const Index shift =
            structure == Structure::toeplitz ? width - 1 - col % width : col % width;
        for (Index row = 0; row < rows; ++row) {
            const Index snapshot = row / pencil + col / width;
            d_source(row, col) = int(snapshot * size + (row % pencil + shift) % size);
        }
    }
    if (copies == 2)
        d_source.rightCols(cols) = d_source.leftCols(cols).reverse();
}

MatrixXcd Lifting::lift(const MatrixXcd& signal) const
{
    require(signal.rows() == d_size && signal.cols() == d_snapshots,
            "the signal must have the lifting's grid points and snapshots");
    MatrixXcd matrix(rows(), cols());
    lift(signal, matrix);
    return matrix;
}

MatrixXcd Lifting::adjoint(const MatrixXcd& matrix) const
{
    require(matrix.rows() == rows() && matrix.cols() == cols(),
            "the matrix must have the lifting's shape");
    MatrixXcd signal = MatrixXcd::Zero(d_size, d_snapshots);
    add_adjoint(matrix, signal);
    return signal;
}

void Lifting::lift(const MatrixXcd& signal, MatrixXcd& matrix) const
{
    for (Index entry = 0; entry < matrix.size(); ++entry)
        matrix(entry) = signal(d_source(entry));
    matrix.rightCols(cols() - d_first_conjugate).imag() *= -1;
}

void Lifting::add_adjoint(const MatrixXcd& matrix, MatrixXcd& signal) const
{
    const Index plain = rows() * d_first_conjugate;
    for (Index entry = 0; entry < plain; entry += run())
        VectorXcd::Map(&signal(d_source(entry)), run()) += VectorXcd::Map(&matrix(entry), run());
    for (Index entry = plain; entry < matrix.size(); ++entry)
        signal(d_source(entry)) += std::conj(matrix(entry));
}

} // namespace gr::wlidoa
