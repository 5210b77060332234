#pragma once

#include <gnuradio/wlidoa/types.h>

namespace gr::wlidoa
{

/*!
 * Complex matrix products, each done as one real product. The arithmetic is the same, but Eigen's
 * real kernel needs no shuffles and runs twice as fast on the ADMM's sizes.
 */
class Products
{
public:
    using Input = const Eigen::Ref<const MatrixXcd>&;
    using Output = Eigen::Ref<MatrixXcd>;

    //! `entries` bounds the size of `a` in the first two products, and of `out` in the third.
    explicit Products(Index entries) : d_scratch(2 * entries) {}

    void multiply(Input a, Input b, Output out);         //!< a b
    void adjoint_multiply(Input a, Input b, Output out); //!< a^H b
    void multiply_adjoint(Input a, Input b, Output out); //!< a b^H

private:
    Eigen::Map<MatrixXcd> with_quadratures(Input a);

    VectorXcd d_scratch;
};

} // namespace gr::wlidoa
