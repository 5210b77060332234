// Compiled once an instruction set, as WLIDOA_MODULE. Types are module-local so that the builds
// can be loaded side by side.
#include "checkpoint.h"
#include "completion/atomic_norm.h"
#include "completion/reweighting.h"
#include "completion/weights.h"
#include "linalg/algebra.h"
#include "linalg/products.h"
#include "manifold/surroundings.h"
#include "model/constants.h"
#include "search/frame_solver.h"
#include "streams/channel_filter.h"
#include "streams/outer_sums.h"

#include <pybind11/eigen.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <mutex>

namespace py = pybind11;
using namespace gr::wlidoa;
using namespace py::literals;
using release_gil = py::call_guard<py::gil_scoped_release>;

namespace
{

// Without the GIL, two Python threads could enter one solver at once.
struct LockedSolver {
    AdmmSolver solver;
    std::mutex mutex;
};

std::vector<std::string> instruction_sets()
{
    std::vector<std::string> sets;
#if defined(__x86_64__)
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        sets.emplace_back("avx2");
#endif
    sets.emplace_back("generic");
    return sets;
}

// Lets Ctrl-C, and whatever the module's `on_checkpoint` raises, end a long computation.
py::handle this_module;

void ask_python()
{
    const py::gil_scoped_acquire lock;
    if (PyErr_CheckSignals() != 0)
        throw py::error_already_set();
    if (const py::object hook = this_module.attr("on_checkpoint"); !hook.is_none())
        hook();
}

void bind_manifold(py::module_& m)
{
    py::class_<FieldOfView>(m, "FieldOfView", py::module_local())
        .def_static("compass", &FieldOfView::compass)
        .def_static("line", &FieldOfView::line, "spacing"_a, "broadside_deg"_a)
        .def_static("sky", &FieldOfView::sky, "lowest_deg"_a)
        .def("with_sector",
             [](const FieldOfView& field, double low_deg, double high_deg,
                const std::vector<std::pair<double, double>>& gaps) {
                 std::vector<FieldOfView::Arc> arcs;
                 for (const auto& [centre, half_width] : gaps)
                     arcs.push_back({centre, half_width});
                 return field.with_sector(low_deg, high_deg, arcs);
             })
        .def("distance_to_sector", py::vectorize(&FieldOfView::distance_to_sector))
        .def("unwrapped", py::vectorize(&FieldOfView::unwrapped))
        .def_property_readonly("limit", &FieldOfView::limit)
        .def_property_readonly("extent", &FieldOfView::extent)
        .def_static("difference", py::vectorize(&FieldOfView::difference))
        .def_static("distance", &FieldOfView::distance)
        .def("confine", py::vectorize(py::overload_cast<double>(&FieldOfView::confine, py::const_)))
        .def("confine_pair",
             py::overload_cast<const Eigen::Vector2d&>(&FieldOfView::confine, py::const_))
        .def("contains", py::vectorize(&FieldOfView::contains))
        .def("directions", py::vectorize(&FieldOfView::direction_at))
        .def("angles_deg", py::vectorize(&FieldOfView::angle_deg))
        .def("mirrors_deg", &FieldOfView::mirrors_deg);
    py::class_<Manifold, std::shared_ptr<Manifold>>(m, "Manifold", py::module_local())
        .def(py::init<VectorXd, Index, FieldOfView>(), "points"_a, "size"_a, "field"_a)
        .def(py::init([](const MatrixXcd& series, const std::optional<MatrixXcd>& stretch,
                         const std::optional<VectorXd>& points, FieldOfView field,
                         double beamwidth) {
                 return new Manifold(series, stretch.value_or(MatrixXcd()),
                                     points.value_or(VectorXd()), field, beamwidth);
             }),
             "series"_a, "stretch"_a, "points"_a, "field"_a, "beamwidth"_a)
        .def(py::init<MatrixXd, FieldOfView, double>(), "positions"_a, "field"_a, "beamwidth"_a)
        .def("steering_vectors",
             [](const Manifold& manifold, const VectorXd& directions) {
                 return manifold.steering_vectors(directions, manifold.all_sensors());
             })
        .def("derivatives",
             [](const Manifold& manifold, const VectorXd& directions) {
                 MatrixXcd derivatives;
                 manifold.steering_vectors(directions, manifold.all_sensors(), &derivatives);
                 return derivatives;
             })
        .def("beam_peaks", &Manifold::beam_peaks)
        .def("from_virtual_line", &Manifold::from_virtual_line,
             py::return_value_policy::reference_internal)
        .def("aliases_deg", &Manifold::aliases_deg)
        .def("phase_deviation_deg", &Manifold::phase_deviation_deg)
        .def("observed", &Manifold::observed)
        .def("linear_fit",
             [](const Manifold& manifold, const Problem& problem, const VectorXd& directions) {
                 const LinearFit fit = linear_fit(manifold, problem, directions);
                 return py::make_tuple(fit.powers, fit.residual, fit.noise_power);
             })
        .def("report", [](const Manifold& manifold, const VectorXd& directions,
                          const VectorXd& powers, const VectorXd& variances, double scale) {
            const Report named = report(manifold, directions, powers, variances, scale);
            return py::make_tuple(named.angles_deg, named.powers_db, named.std_deg,
                                  named.confusable, named.strongest_deg);
        });
    m.def("dipole_coupling", &dipole_coupling);
}

void bind_lifting(py::module_& m)
{
    py::enum_<Structure>(m, "Structure", py::module_local())
        .value("hankel", Structure::hankel)
        .value("double_hankel", Structure::double_hankel)
        .value("toeplitz", Structure::toeplitz)
        .value("wrap_hankel", Structure::wrap_hankel);
    py::class_<Lifting>(m, "Lifting", py::module_local())
        .def(py::init<Structure, Index, Index, Index, Index>(), "structure"_a, "size"_a, "pencil"_a,
             "snapshots"_a = 1, "time_pencil"_a = 1)
        .def_property_readonly("source", &Lifting::source)
        .def("lift", py::overload_cast<const MatrixXcd&>(&Lifting::lift, py::const_))
        .def("adjoint", &Lifting::adjoint);
}

template <class Weight> void bind_admm_constructor(py::class_<LockedSolver>& solver)
{
    const AdmmSettings defaults;
    solver.def(py::init([](const Lifting& lifting, const Weight& left, const Weight& right,
                           double rho, double gamma, double tolerance, int iterations, int width) {
                   const py::gil_scoped_release unlocked;
                   return new LockedSolver{AdmmSolver({lifting, left, right},
                                                      {rho, gamma, tolerance, iterations, width}),
                                           {}};
               }),
               "lifting"_a, "left"_a, "right"_a, "rho"_a = defaults.rho, "gamma"_a = defaults.gamma,
               "tolerance"_a = defaults.tolerance, "max_iterations"_a = defaults.max_iterations,
               "width"_a = defaults.width);
}

void bind_admm(py::module_& m)
{
    py::enum_<AdmmStatus>(m, "AdmmStatus", py::module_local())
        .value("solved", AdmmStatus::solved)
        .value("max_iterations", AdmmStatus::max_iterations)
        .value("width_binds", AdmmStatus::width_binds);
    py::class_<AdmmInfo>(m, "AdmmInfo", py::module_local())
        .def_readonly("status", &AdmmInfo::status)
        .def_readonly("iterations", &AdmmInfo::iterations)
        .def_readonly("width", &AdmmInfo::width)
        .def_readonly("primal_residual", &AdmmInfo::primal_residual)
        .def_readonly("dual_residual", &AdmmInfo::dual_residual);

    m.def("repeat_product", [](Index rows, Index width, int repeats, bool own) {
        require(rows >= 1 && width >= 1, "rows and width must be 1 or more");
        const MatrixXcd a = MatrixXcd::Ones(rows, rows), b = MatrixXcd::Ones(rows, width);
        MatrixXcd product = b;
        for (int repeat = 0; repeat < repeats; ++repeat)
            (own ? multiply : multiply_with_eigen)(a, b, product);
    });
    m.def("cheapest", &cheapest, "costs"_a, "bounds"_a);
    m.def("square_weights", &square_weights, "observed"_a, "bounds"_a);
    py::class_<Reweighter::Samples>(m, "Samples", py::module_local())
        .def(py::init<VectorXi, MatrixXcd>(), "sensors"_a, "columns"_a);
    m.def("complete_by_reweighting", &complete_by_reweighting, "measure"_a, "samples"_a,
          "epsilons"_a, release_gil());

    py::class_<SubspaceWeight>(m, "SubspaceWeight", py::module_local())
        .def(py::init<MatrixXcd, VectorXd, double>(), "basis"_a, "values"_a, "rest"_a);
    py::class_<LockedSolver> solver(m, "AdmmSolver", py::module_local());
    bind_admm_constructor<VectorXd>(solver);
    bind_admm_constructor<SubspaceWeight>(solver);
    solver
        .def(
            "history",
            [](LockedSolver& self) {
                const std::lock_guard lock(self.mutex);
                std::vector<std::tuple<int, double, double>> rows;
                for (const auto& [iteration, primal, dual] : self.solver.history())
                    rows.emplace_back(iteration, primal, dual);
                return rows;
            },
            release_gil())
        .def(
            "least_energy",
            [](LockedSolver& self, const MatrixXcd& samples, const Mask& observed) {
                const std::lock_guard lock(self.mutex);
                return self.solver.least_energy(samples, observed);
            },
            release_gil())
        .def(
            "measure_through",
            [](LockedSolver& self, const MatrixXcd& measure) {
                const std::lock_guard lock(self.mutex);
                self.solver.measure_through(measure);
            },
            release_gil())
        .def(
            "solve",
            [](LockedSolver& self, const MatrixXcd& samples, const Mask& observed, double radius,
               bool warm) {
                const std::lock_guard lock(self.mutex);
                const AdmmInfo info = self.solver.solve(samples, observed, radius, warm);
                return std::pair(self.solver.solution(), info);
            },
            "samples"_a, "observed"_a, "radius"_a = 0.0, "warm"_a = false, release_gil());
}

template <auto minimise>
py::tuple atomic_solution(const MatrixXcd& matrix, const MatrixXcd& data, double radius)
{
    AtomicSolution found;
    {
        const py::gil_scoped_release unlocked;
        found = minimise(matrix, data, radius);
    }
    return py::make_tuple(found.powers, found.dual, found.steps, found.converged);
}

void filter(const Eigen::Ref<const Eigen::VectorXcf>& in,
            const Eigen::Ref<const Eigen::VectorXf>& taps, std::complex<float> gain,
            Eigen::Ref<Eigen::VectorXcf> out)
{
    require(taps.size() >= 1 && (out.size() == 0 || in.size() >= out.size() + taps.size() - 1),
            "there must be a tap, and a whole window of input for each output");
    filter_channel(in.data(), taps.data(), size_t(taps.size()), gain, out.data(),
                   size_t(out.size()));
}

py::array_t<Complex> sums_of(const py::array_t<std::complex<float>>& cells, Index width)
{
    require(cells.ndim() == 3 && width >= 1,
            "cells must be channels by rows by bins, and width 1 or more");
    py::array_t<Complex> sums({cells.shape(2) / width, cells.shape(0), cells.shape(0)});
    outer_sums({reinterpret_cast<const char*>(cells.data()),
                {cells.shape(0), cells.shape(1), cells.shape(2)},
                {cells.strides(0), cells.strides(1), cells.strides(2)}},
               width, sums.mutable_data());
    return sums;
}

void bind_problem(py::module_& m)
{
    m.def("normalise", [](Eigen::Ref<MatrixXcd> samples, Eigen::Ref<Mask> live) {
        const Survey survey = normalise(samples, live);
        return py::make_tuple(survey.finite, survey.rms, survey.steady,
                              py::tuple(py::cast(survey.channels)));
    });
    py::class_<Problem>(m, "Problem", py::module_local())
        .def(py::init([](const py::list& groups, std::optional<double> noise_power,
                         double array_error, bool overdrive, bool may_couple) {
            Problem problem{{}, noise_power, array_error, overdrive, may_couple};
            for (const py::handle item : groups) {
                const auto group = item.cast<py::tuple>();
                problem.groups.push_back({group[0].cast<VectorXi>(), group[1].cast<MatrixXcd>(),
                                          group[2].cast<double>()});
            }
            return problem;
        }))
        .def("energy", &Problem::energy);
    py::class_<Subspace>(m, "Subspace", py::module_local())
        .def_readonly("rank", &Subspace::rank)
        .def_readonly("gains", &Subspace::gains)
        .def_readonly("columns", &Subspace::columns)
        .def_property_readonly("long", &Subspace::is_long);
    m.def("gamma_quantile", &gamma_quantile, "shape"_a, "probability"_a);
}

// In the enumeration's order.
constexpr const char* fault_names[] = {"", "dead", "gain", "phase", "swapped"};

py::tuple effort_of(const AdmmInfo& admm, int rounds)
{
    return py::make_tuple(admm.iterations + rounds, admm.primal_residual, admm.dual_residual);
}

// One tuple, since each attribute of a bound class would cost a call.
py::tuple as_tuple(const Sources& found)
{
    const Posterior& posterior = found.posterior;
    return py::make_tuple(
        py::make_tuple(found.directions, found.powers, found.variances, found.residual,
                       found.noise_power),
        py::make_tuple(posterior.confirmed, posterior.unconfirmed, posterior.further_mass,
                       posterior.misfit_mass, posterior.fault_matters, posterior.outside),
        found.array_error,
        py::make_tuple(fault_names[int(found.fault.kind)], found.fault.sensor, found.fault.other),
        found.hypotheses, effort_of(found.admm, found.rounds));
}

py::tuple solve(const FrameSolver& solver, const Problem& problem, Index sources,
                const std::optional<VectorXd>& start)
{
    Sources found;
    {
        const py::gil_scoped_release unlocked;
        Directions first;
        if (start)
            first = start->head(std::min<Index>(start->size(), max_sources));
        found = solver.solve(problem, sources, first);
    }
    return as_tuple(found);
}

// The GIL is given up once for all. Taking it back can last longer than a small frame does.
py::list solve_each(const std::vector<std::tuple<const FrameSolver*, const Problem*, Index>>& jobs)
{
    std::vector<Sources> found;
    {
        const py::gil_scoped_release unlocked;
        for (const auto& [solver, problem, sources] : jobs) {
            require(solver && problem, "each job needs a solver and a problem");
            found.push_back(solver->solve(*problem, sources));
        }
    }
    py::list results;
    for (const Sources& one : found)
        results.append(as_tuple(one));
    return results;
}

// The best fit of each count up to `most`, to one column whose entries were multiplied by `gains`.
py::tuple fits_by_count(const std::shared_ptr<Manifold>& manifold, const VectorXd& gains,
                        const MatrixXcd& column, Index most)
{
    const Group group{manifold->all_sensors(),
                      gains,
                      column,
                      1,
                      0,
                      VectorXd::Zero(1),
                      VectorXd::Constant(1, column.squaredNorm() / double(column.size()) + 1e-100)};
    AdaptiveResult result;
    {
        const py::gil_scoped_release unlocked;
        result = fit_adaptive({manifold, {group}, 1, false, 0, most});
    }
    return py::make_tuple(std::vector<VectorXd>(result.by_count.begin(), result.by_count.end()),
                          effort_of(result.admm, result.rounds));
}

void bind_solver(py::module_& m)
{
    m.attr("LONG_RECORD") = prior::long_record;
    m.attr("NEAR_BEAMS") = prior::near_beams;
    m.attr("CONFIDENCE") = prior::confidence;
    m.def("ablate", [](const std::string& part) { ablated = part; });
    m.def("solve_each", &solve_each, "jobs"_a);
    m.def("fits_by_count", &fits_by_count, "manifold"_a, "gains"_a, "column"_a, "most"_a);
    py::class_<FrameSolver>(m, "FrameSolver", py::module_local())
        .def(py::init<std::shared_ptr<Manifold>, MatrixXd>(), "manifold"_a, "distances"_a)
        .def("analyse", &FrameSolver::analyse, release_gil())
        .def("read_out", &FrameSolver::read_out, "problem"_a, "sources"_a, "basis"_a, "rank"_a,
             release_gil())
        .def(
            "evidence",
            [](const FrameSolver& solver, const Problem& problem, const VectorXd& directions) {
                require(directions.size() <= max_sources, "at most 64 directions can be evaluated");
                const Measurements data = solver.measurements(problem, solver.analyse(problem), -1);
                return Model(data).evaluate(directions, data.signals()).log_evidence;
            })
        .def("solve", &solve, "problem"_a, "sources"_a, "start"_a);
}

} // namespace

PYBIND11_MODULE(WLIDOA_MODULE, m)
{
    m.def("instruction_sets", &instruction_sets,
          "The builds that this CPU can run, fastest first.");
    m.attr("on_checkpoint") = py::none();
    this_module = m;
    set_checkpoint_hook(ask_python);
    bind_manifold(m);
    bind_lifting(m);
    bind_admm(m);
    m.def("minimise_gridless", &atomic_solution<minimise_gridless>);
    m.def("minimise_on_grid", &atomic_solution<minimise_on_grid>);
    m.def("filter_channel", &filter, release_gil());
    // For a band's many small matrices, on which NumPy spends most of the time before LAPACK.
    m.def("eigh", [](const MatrixXcd& matrix) {
        require(matrix.size() > 0 && matrix.rows() == matrix.cols(), "the matrix must be square");
        VectorXd values;
        MatrixXcd vectors;
        eigenpairs(matrix, values, vectors);
        return py::make_tuple(values, vectors);
    });
    m.def("outer_sums", &sums_of, "cells"_a, "width"_a);
    bind_problem(m);
    bind_solver(m);
}
