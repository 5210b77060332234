#include "manifold/scan.h"
#include "linalg/lanes.h"
#include "manifold/manifold.h"

#include <utility>

namespace gr::wlidoa
{
namespace
{
constexpr double scan_points_a_beam = 4;
constexpr long least_azimuths = 64;
constexpr Index max_table_values = Index(1) << 27;

// So many directions fill two registers.
constexpr Index block_size = 4 * lane_width;
using Block = Eigen::Array<float, block_size, 1>;

// The real parts of one sensor's values, or with `part` 1 the imaginary.
inline Eigen::Map<const Block> values_at(const float* block, Index sensor, Index part)
{
    return Eigen::Map<const Block>(block + (2 * sensor + part) * block_size);
}
} // namespace

Scan::Scan(const Manifold& manifold)
    : d_azimuths(std::max(least_azimuths, std::lround(scan_points_a_beam / manifold.beamwidth())))
{
    const FieldOfView& field = manifold.field_of_view();
    const double height = 0.25 - field.lowest_elevation();
    if (field.dimensions() == 2)
        d_elevations = std::lround(std::ceil(height * double(d_azimuths)));
    const Index points = d_azimuths * d_elevations, blocks = (points + block_size - 1) / block_size;
    require(points * manifold.sensors() <= max_table_values, "the array is too large to scan");

    d_directions.resize(field.dimensions(), points);
    d_visible.setZero(blocks * block_size);
    d_table.setZero(2 * manifold.sensors() * block_size, blocks);
    MatrixXcd steering(manifold.sensors(), 1);
    for (Index k = 0; k < points; ++k) {
        const Index column = k % d_azimuths;
        d_directions(0, k) =
            double(2 * column < d_azimuths ? column : column - d_azimuths) / double(d_azimuths);
        // In the middle of its row, so that none is at a pole, where all azimuths are one.
        if (field.dimensions() == 2)
            d_directions(1, k) = field.lowest_elevation() +
                                 height * (double(k / d_azimuths) + 0.5) / double(d_elevations);
        d_visible(k) = field.contains(d_directions(0, k));
        manifold.steer(d_directions.col(k), steering);
        float* values = &d_table(k % block_size, k / block_size);
        for (Index m = 0; m < manifold.sensors(); ++m) {
            values[2 * m * block_size] = float(steering(m).real());
            values[(2 * m + 1) * block_size] = float(steering(m).imag());
        }
    }
}

Scan::Spectrum Scan::energies(const VectorXi& sensors, const VectorXd& gains) const
{
    Spectrum result = zeros();
    for (Index b = 0; b < d_table.cols(); ++b)
        for (Index m = 0; m < sensors.size(); ++m)
            result.segment<block_size>(b * block_size) +=
                float(gains(m) * gains(m)) * (values_at(&d_table(0, b), sensors(m), 0).square() +
                                              values_at(&d_table(0, b), sensors(m), 1).square());
    return result;
}

void Scan::add_beam(const Eigen::Ref<const Eigen::MatrixXcf>& columns, Index known,
                    const VectorXi& sensors, const Spectrum& energies, Spectrum& spectrum) const
{
    for (Index b = 0; b < d_table.cols(); ++b) {
        const float* block = &d_table(0, b);
        Block inside = Block::Zero(), explained = Block::Zero();
        for (Index j = 0; j < columns.cols(); ++j) {
            Block rr = Block::Zero(), ii = rr, ri = rr, ir = rr;
            for (Index m = 0; m < sensors.size(); ++m) {
                const Block real = values_at(block, sensors(m), 0),
                            imag = values_at(block, sensors(m), 1);
                const std::complex<float> input = columns(m, j);
                rr += real * input.real();
                ii += imag * input.imag();
                ri += real * input.imag();
                ir += imag * input.real();
            }
            (j < known ? inside : explained) += (rr + ii).square() + (ri - ir).square();
        }
        // Dividing by the energy outside the span shows a source inside another's beam. The extra
        // thousandth keeps rounding from making a peak of the known sources themselves.
        spectrum.segment<block_size>(b * block_size) +=
            explained / (1.001f * energies.segment<block_size>(b * block_size) - inside + 1e-30f);
    }
}

VectorXd Scan::peaks(Spectrum& spectrum, Index count) const
{
    const Index numbers = d_directions.rows();
    VectorXd found(count * numbers);
    spectrum *= d_visible;
    Index done = 0;
    for (Index peak = 0; done < count && spectrum.maxCoeff(&peak) > 0; ++done) {
        found.segment(done * numbers, numbers) = d_directions.col(peak);
        if (done + 1 < count)
            clear_lobe(spectrum, peak);
    }
    found.conservativeResize(done * numbers);
    return found;
}

// Everything that can be reached from the peak by going downhill.
void Scan::clear_lobe(Spectrum& spectrum, Index peak) const
{
    std::vector<std::pair<Index, float>> edge;
    edge.reserve(least_azimuths);
    edge.emplace_back(peak, std::exchange(spectrum(peak), 0.0f));
    while (!edge.empty()) {
        const auto [point, height] = edge.back();
        edge.pop_back();
        const Index row = point / d_azimuths, column = point % d_azimuths;
        const Index before = (column == 0 ? d_azimuths : column) - 1,
                    after = column + 1 == d_azimuths ? 0 : column + 1;
        for (Index r = std::max<Index>(row - 1, 0); r < std::min(row + 2, d_elevations); ++r)
            for (const Index c : {before, column, after})
                if (const Index k = r * d_azimuths + c; spectrum(k) > 0 && spectrum(k) <= height)
                    edge.emplace_back(k, std::exchange(spectrum(k), 0.0f));
    }
}

} // namespace gr::wlidoa
