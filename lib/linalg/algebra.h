#pragma once

#include "linalg/products.h"

// Eigen's products and decompositions take long to compile, so each is compiled once, here.
namespace gr::wlidoa
{

using RealIn = const Eigen::Ref<const MatrixXd>&;
using RealOut = Eigen::Ref<MatrixXd>;

MatrixXcd times(const MatrixXcd& a, const MatrixXcd& b);
//! a^H b
MatrixXcd adjoint_times(const MatrixXcd& a, const MatrixXcd& b);
MatrixXcd rows_of(const MatrixXcd& matrix, const VectorXi& rows);

//! Of a Hermitian matrix, of which the lower triangle is read. Ascending.
void eigenpairs(const MatrixXcd& matrix, VectorXd& values, MatrixXcd& vectors);
void eigenpairs(const MatrixXd& matrix, VectorXd& values, MatrixXd& vectors);
//! Of any square matrix, in no order.
VectorXcd eigenvalues(const MatrixXcd& matrix);

//! Puts L of L L^H in the lower triangle. False if the matrix is not positive definite.
bool cholesky(RealOut matrix);
bool cholesky(MatrixOut matrix);

//! L^-1 times `columns`, in place, with L in the lower triangle of `factor`.
void solve_lower(RealIn factor, RealOut columns);
void solve_lower(MatrixIn factor, MatrixOut columns);
//! The same with L^H.
void solve_upper(RealIn factor, RealOut columns);
void solve_upper(MatrixIn factor, MatrixOut columns);

} // namespace gr::wlidoa
