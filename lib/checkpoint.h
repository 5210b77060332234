#pragma once

#include <atomic>

namespace gr::wlidoa
{

//! Has every long computation call `hook` about ten times a second. To cancel it, the hook throws.
void set_checkpoint_hook(void (*hook)());

//! While this exists, its thread's checkpoints throw Cancelled once `counter` has changed.
class CancelledByChange
{
public:
    explicit CancelledByChange(const std::atomic<unsigned>& counter);
    CancelledByChange(const CancelledByChange&) = delete;
    ~CancelledByChange();

    bool changed() const { return d_counter != d_first; }

private:
    const std::atomic<unsigned>& d_counter;
    const unsigned d_first;
};

//! For the solvers' loops.
void checkpoint();

} // namespace gr::wlidoa
