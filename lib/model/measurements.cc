#include "model/measurements.h"
#include "model/constants.h"

#include <algorithm>
#include <cmath>

namespace gr::wlidoa
{

void Measurements::check() const
{
    require(manifold && !groups.empty(), "there must be a manifold and a group");
    require(!coupled || coupled->sensors() == manifold->sensors(),
            "the coupled array must have the same sensors");
    for (const Group& group : groups) {
        const Index sensors = group.sensors.size(), columns = group.columns.cols();
        require(sensors >= 2 && group.gains.size() == sensors && group.columns.rows() == sensors,
                "a group needs two sensors or more, with a gain and a row for each");
        require(group.sensors.minCoeff() >= 0 && group.sensors.maxCoeff() < manifold->sensors(),
                "a group's sensors must be the manifold's");
        require(group.columns.allFinite() && group.gains.allFinite() && group.gains.minCoeff() > 0,
                "columns must be finite, and gains finite and above 0");
        require(columns >= 1 && group.signals >= 0 && group.signals <= columns &&
                    group.rest_snapshots >= 0 &&
                    (columns > group.signals) == (group.rest_snapshots > 0),
                "every column must be a signal or stand for some snapshots");
        require(group.noise.size() == group.parts() && group.power.size() == group.parts() &&
                    group.noise.minCoeff() >= 0 && group.power.minCoeff() > 0,
                "each part needs a noise of 0 or more and a power above 0");
    }
    require(given_count <= max_count(), "more sources than these sensors and snapshots can place");
}

bool Measurements::is_long() const
{
    return snapshots >= prior::long_record * double(manifold->sensors());
}

Index Measurements::signals() const
{
    Index most = 0;
    for (const Group& group : groups)
        most = std::max(most, group.signals);
    return most;
}

double Measurements::spare_values(Index count) const
{
    double values = -double(count) / 2; // a direction is half of a complex value
    for (const Group& group : groups)
        values += double((group.sensors.size() - count) *
                         (group.signals > 0 ? group.signals : group.rest_snapshots));
    return values;
}

Index Measurements::max_count() const
{
    Index count = max_sources;
    for (const Group& group : groups)
        count = std::min(count, group.sensors.size() - 1);
    while (spare_values(count) <= 0 &&
           count > std::max<Index>(1, groups[0].rest_snapshots > 0 ? given_count : 1))
        --count;
    return count;
}

Measurements Measurements::for_fitting(Index most_signals) const
{
    Measurements weighted = *this;
    const double error = std::max(error_hint, prior::least_error);
    double energy = 0;
    for (Group& group : weighted.groups) {
        if (group.signals > most_signals)
            group.columns.conservativeResize(Eigen::NoChange, most_signals);
        for (Index t = 0; t < group.columns.cols(); ++t) {
            const Index part = group.part_of(t);
            group.columns.col(t) /=
                std::sqrt(group.noise(part) + error * error * group.power(part));
        }
        energy += group.columns.squaredNorm();
    }
    for (Group& group : weighted.groups)
        group.columns /= std::sqrt(std::max(energy, tiny));
    return weighted;
}

} // namespace gr::wlidoa
