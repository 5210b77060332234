#pragma once

#include "linalg/types.h"

// The ADMM's matrices fit the cache, where Eigen spends half its time on packing and shuffling.
// These work in place on small matrices, and hand large ones to Eigen. No two arguments may
// overlap.
namespace gr::wlidoa
{

using MatrixIn = const Eigen::Ref<const MatrixXcd>&;
using MatrixOut = Eigen::Ref<MatrixXcd>;

//! out = a b
void multiply(MatrixIn a, MatrixIn b, MatrixOut out);

//! out = a b^H
void multiply_adjoint(MatrixIn a, MatrixIn b, MatrixOut out);

//! What multiply() replaces, for the benchmark that keeps it honest.
void multiply_with_eigen(MatrixIn a, MatrixIn b, MatrixOut out);

//! Inverts a Hermitian positive definite matrix. `scratch` needs as many rows, and two columns.
void invert(MatrixOut matrix, MatrixOut scratch);

} // namespace gr::wlidoa
