#pragma once

#include <span>

#include "components/base/driver.h"
#include "components/broker/broker.h"

namespace pillion::broker {

// The drivers that this folder's CMakeLists.txt lists.
std::span<const Driver<Broker>> built_in();

}  // namespace pillion::broker
