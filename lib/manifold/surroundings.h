#pragma once

#include "linalg/types.h"

#include <vector>

// What antennas do to each other, and what noise from all around does to them. The distances
// between them are in wavelengths.
namespace gr::wlidoa
{

//! From the open-circuit voltages of half-wave dipoles to those at their loads.
MatrixXcd dipole_coupling(const MatrixXd& distances);

//! Of noise from the whole horizon, from the whole sphere, and from the horizon through `coupling`.
std::vector<MatrixXcd> ambient_correlations(const MatrixXd& distances, const MatrixXcd& coupling);

} // namespace gr::wlidoa
