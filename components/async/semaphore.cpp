#include "components/async/semaphore.h"

namespace pillion {

// A waiter is handed its place when it is woken. If it is cancelled before it resumes, the place
// goes on to the next.
class Semaphore::Turn : public Wait {
 public:
  explicit Turn(Semaphore& semaphore) : Wait(&semaphore.waiting_, kNever), semaphore_(&semaphore) {}
  Turn(const Turn&) = delete;
  Turn& operator=(const Turn&) = delete;
  ~Turn() {
    if (woken() && semaphore_ != nullptr) semaphore_->release();
  }

  Permit await_resume() { return Permit(std::exchange(semaphore_, nullptr)); }

 private:
  Semaphore* semaphore_;
};

Task<Semaphore::Permit> Semaphore::acquire() {
  if (free_ > 0) {
    --free_;
    co_return Permit(this);
  }
  Turn turn(*this);
  co_return co_await turn;
}

void Semaphore::release() {
  if (waiting_.empty()) {
    ++free_;
  } else {
    waiting_.front().wake();
  }
}

}  // namespace pillion
