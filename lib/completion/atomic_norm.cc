#include "completion/atomic_norm.h"
#include "checkpoint.h"
#include "completion/toeplitz.h"
#include "linalg/algebra.h"

#include <cmath>
#include <optional>

namespace gr::wlidoa
{
namespace
{
constexpr double final_gap = 1e-6, weight_shrink = 0.15;
constexpr int max_newton_steps = 150;
// Radii below this share of the data count as this much: the dual is unbounded at exactly zero.
constexpr double least_radius = 1e-6;
constexpr Index strip_width = 16;

struct Program {
    const MatrixXcd& conjugate_atoms; // one a row
    const ToeplitzBasis* cone;        // without one, each power must be positive
    MatrixXcd data;
    double radius;

    // Then C is a Toeplitz matrix too.
    bool is_whole() const { return cone && &conjugate_atoms == &cone->conjugate_atoms(); }
};

// The objective and the barrier at some powers.
class Point
{
public:
    explicit Point(const Program& program);

    //! False outside the barrier's domain.
    bool move_to(VectorXd new_powers, double first_mu);
    //! Sets the gradients, and the lower triangle of the Hessian with the barrier at `weight`.
    void differentiate(double weight, MatrixXd& hessian);

    VectorXd powers, gradient, barrier_gradient;
    MatrixXcd dual;
    double mu = 0, value = 0, barrier = 0;

private:
    bool factorise(MatrixXcd covariance);

    const Program* d_program;
    MatrixXcd d_factor, d_cone_factor; // U with U U^H the inverse, of C and of the Toeplitz matrix
    MatrixXcd d_whitened_dual;
    double d_stiffness = 0;
};

Point::Point(const Program& program) : d_program(&program)
{
    d_factor.setZero(program.data.rows(), program.data.rows());
    if (program.cone)
        d_cone_factor.setZero(program.cone->conjugate_atoms().cols(),
                              program.cone->conjugate_atoms().cols());
}

// Of a Toeplitz matrix, the first column is given.
bool Point::factorise(MatrixXcd covariance)
{
    covariance.diagonal().array() += mu;
    if (d_program->is_whole())
        return inverse_factor(covariance, d_factor);
    if (!cholesky(covariance))
        return false;
    d_factor.setIdentity();
    solve_upper(covariance, d_factor);
    return true;
}

bool Point::move_to(VectorXd new_powers, double first_mu)
{
    const Program& program = *d_program;
    powers = std::move(new_powers);
    mu = first_mu;
    MatrixXcd covariance;
    if (program.cone ? !inverse_factor(covariance = program.cone->column(powers), d_cone_factor)
                     : powers.minCoeff() <= 0)
        return false;
    barrier = 0;
    for (Index n = 0; n < (program.cone ? d_cone_factor.rows() : powers.size()); ++n)
        barrier += program.cone ? 2 * std::log(d_cone_factor(n, n).real()) : -std::log(powers(n));
    if (!program.is_whole())
        covariance =
            times(program.conjugate_atoms.adjoint(), powers.asDiagonal() * program.conjugate_atoms);

    // Newton's method on 1 / mu, until the misfit mu |Q| is the radius.
    double change = 1;
    for (int step = 0; step < 30 && (step == 0 || std::abs(change - 1) >= 1e-6); ++step) {
        checkpoint();
        mu /= std::max(change, 0.1);
        if (!factorise(covariance))
            return false;
        const MatrixXcd whitened = adjoint_times(d_factor, program.data);
        dual = times(d_factor, whitened);
        d_whitened_dual = adjoint_times(d_factor, dual);
        const double squared = dual.squaredNorm();
        d_stiffness = std::max(squared - mu * d_whitened_dual.squaredNorm(), 1e-12 * squared);
        change = 1 + (mu * std::sqrt(squared) / program.radius - 1) * squared / d_stiffness;
        value = powers.sum() + whitened.squaredNorm() - program.radius * program.radius / mu;
    }
    return true;
}

void Point::differentiate(double weight, MatrixXd& hessian)
{
    const Program& program = *d_program;
    const Index count = powers.size();
    const MatrixXcd beams = times(program.conjugate_atoms, dual),
                    pulls = times(program.conjugate_atoms, times(d_factor, d_whitened_dual));
    gradient.setOnes(count);
    VectorXd through_mu = VectorXd::Zero(count), column(count);
    for (Index t = 0; t < beams.cols(); ++t) {
        gradient -= beams.col(t).cwiseAbs2();
        through_mu += pulls.col(t).cwiseProduct(beams.col(t).conjugate()).real();
    }

    std::optional<ToeplitzBasis::Kernel> kernel, cone;
    MatrixXcd whitened, products(count, strip_width), overlaps(count, strip_width);
    if (program.is_whole())
        kernel.emplace(*program.cone, d_factor);
    else
        whitened = times(program.conjugate_atoms, d_factor);
    if (program.cone)
        cone.emplace(*program.cone, d_cone_factor);
    barrier_gradient = -(cone ? cone->diagonal() : VectorXd(powers.cwiseInverse()));

    for (Index j = 0; j < count; ++j) {
        const Index rows = count - j, place = j % strip_width;
        if (place == 0) {
            checkpoint();
            const Index width = std::min(strip_width, rows);
            multiply_adjoint(beams.bottomRows(rows), beams.middleRows(j, width),
                             products.topLeftCorner(rows, width));
            if (!kernel)
                multiply_adjoint(whitened.bottomRows(rows), whitened.middleRows(j, width),
                                 overlaps.topLeftCorner(rows, width));
        }
        double* __restrict out = &hessian(j, j);
        const Complex *product = &products(place, place), *overlap = &overlaps(place, place);
        const double* through = &through_mu(j);
        const double factor = 2 * mu / d_stiffness * through_mu(j);
        if (kernel) {
            kernel->lower(j, out);
            for (Index i = 0; i < rows; ++i)
                out[i] = 2 * out[i] * product[i].real() + factor * through[i];
        } else {
            for (Index i = 0; i < rows; ++i)
                out[i] = 2 * (overlap[i].real() * product[i].real() +
                              overlap[i].imag() * product[i].imag()) +
                         factor * through[i];
        }
        if (cone)
            cone->lower(j, column.data());
        else
            column(0) = 1 / powers(j);
        for (Index i = 0, end = cone ? rows : 1; i < end; ++i)
            out[i] += weight * column(i) * column(i);
    }
}

// Follows the central path.
AtomicSolution minimise(Program program)
{
    require(program.data.size() > 0 && program.data.allFinite() && program.radius >= 0 &&
                program.data.rows() == program.conjugate_atoms.cols(),
            "the data must be finite with a row for each sensor, and the radius 0 or more");
    const Index count = program.conjugate_atoms.rows();
    const double norm = program.data.norm(), root = std::sqrt(double(program.data.rows()));
    if (norm <= program.radius)
        return {VectorXd::Zero(count), 0 * program.data};
    const double scale = norm / root,
                 degree = double(program.cone ? program.cone->conjugate_atoms().cols() : count);
    program.data *= 1 / scale;
    program.radius = std::max(program.radius / scale, least_radius * root);

    Point point(program), trial(program);
    require(point.move_to(VectorXd::Constant(count, 4 / double(count)), program.radius),
            "the atoms must be finite");
    MatrixXd hessian = MatrixXd::Zero(count, count);
    VectorXd total_gradient, move;
    double weight = 4 / degree;
    const auto decrement = [&] {
        move = -(total_gradient = point.gradient + weight * point.barrier_gradient);
        solve_lower(hessian, move);
        solve_upper(hessian, move);
        return -total_gradient.dot(move);
    };
    int steps = 0;
    for (bool moved = true; moved && steps < max_newton_steps;) {
        ++steps;
        point.differentiate(weight, hessian);
        if (!cholesky(hessian))
            break;
        const bool arrived = weight * degree < final_gap * point.value;
        double promised = decrement();
        if (promised < (arrived ? 1e-5 : 0.5) * weight) {
            if (arrived)
                break;
            // The old weight's Hessian turns the step into the tangent of the path.
            weight *= weight_shrink;
            promised = decrement();
        }
        const double merit = point.value + weight * point.barrier;
        moved = false;
        for (double length = 1; !moved && length > 1e-7; length *= 0.6)
            moved = trial.move_to(point.powers + length * move, point.mu) &&
                    trial.value + weight * trial.barrier <= merit - 0.1 * length * promised;
        if (moved)
            std::swap(point, trial);
    }
    // Rounding may end the path a little early.
    return {point.powers * scale, point.dual, steps,
            weight * degree < 100 * final_gap * point.value};
}
} // namespace

AtomicSolution minimise_gridless(const MatrixXcd& measure, const MatrixXcd& data, double radius)
{
    require(data.size() > 0, "there must be data");
    const ToeplitzBasis cone(measure.size() > 0 ? measure.cols() : data.rows());
    if (measure.size() == 0)
        return minimise({cone.conjugate_atoms(), &cone, data, radius});
    return minimise({times(cone.conjugate_atoms(), measure.adjoint()), &cone, data, radius});
}

AtomicSolution minimise_on_grid(const MatrixXcd& atoms, const MatrixXcd& data, double radius)
{
    require(atoms.size() > 0, "there must be an atom");
    return minimise({MatrixXcd(atoms.adjoint()), nullptr, data, radius});
}

} // namespace gr::wlidoa
