#pragma once

#include "linalg/types.h"

namespace gr::wlidoa
{

//! The least and the most that a designed weight may be, with uniform at 1.
using WeightBounds = std::pair<double, double>;
inline constexpr WeightBounds default_weight_bounds{0.7, 1.3};

//! The weights of mean one that minimise costs . weights. Equal costs share alike.
VectorXd cheapest(const VectorXd& costs, WeightBounds bounds);

/*!
 * The optimum of the paper's linear program for the square Hankel matrix of an odd number of
 * points. Symmetry makes both sides' weights equal and the cost linear.
 */
VectorXd square_weights(const Mask& observed, WeightBounds bounds = default_weight_bounds);

} // namespace gr::wlidoa
