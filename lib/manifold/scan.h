#pragma once

#include "linalg/types.h"

namespace gr::wlidoa
{

class Manifold;

/*!
 * A manifold's steering vectors on a grid of directions, a few to a beam, and the spectra on that
 * grid. A scan only proposes starts, so single precision is enough and twice as fast.
 */
class Scan
{
public:
    //! A value for each direction of the grid, and after those some padding.
    using Spectrum = Eigen::ArrayXf;

    explicit Scan(const Manifold& manifold);

    //! One column for each point of the grid. Azimuth varies fastest.
    const MatrixXd& directions() const { return d_directions; }
    Spectrum zeros() const { return Spectrum::Zero(d_visible.size()); }

    //! |a|^2, where a is the steering vector at some of the sensors, times their `gains`.
    Spectrum energies(const VectorXi& sensors, const VectorXd& gains) const;

    /*!
     * Adds the energy of Y that one more source would explain: |Y^H a|^2 / (|a|^2 - |Q^H a|^2).
     *
     * `columns` is [Q Y] times the gains. Q has `known` orthonormal columns that span the sources
     * so far, and Y is orthogonal to them. Without any, this is the plain beamformer.
     */
    void add_beam(const Eigen::Ref<const Eigen::MatrixXcf>& columns, Index known,
                  const VectorXi& sensors, const Spectrum& energies, Spectrum& spectrum) const;

    //! The directions of up to `count` peaks in the field of view, highest first. Uses up
    //! `spectrum`.
    VectorXd peaks(Spectrum& spectrum, Index count) const;

private:
    void clear_lobe(Spectrum& spectrum, Index peak) const;

    Index d_azimuths, d_elevations = 1;
    MatrixXd d_directions;
    Spectrum d_visible; // one in the field of view, and zero elsewhere
    //! A column for each block of directions: for each sensor, the real parts and the imaginary.
    Eigen::ArrayXXf d_table;
};

} // namespace gr::wlidoa
