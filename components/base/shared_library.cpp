#include "components/base/shared_library.h"

#include <dlfcn.h>
#include <fmt/core.h>

namespace pillion {

SharedLibrary::SharedLibrary(const char* file, const char* package)
    : package_(package), handle_(dlopen(file, RTLD_NOW | RTLD_LOCAL)) {
  if (handle_ == nullptr) fail();
}

void* SharedLibrary::symbol(const char* name) {
  if (!status_) return nullptr;
  void* address = dlsym(handle_, name);
  if (address == nullptr) fail();
  return address;
}

void SharedLibrary::fail() {
  status_ = Error::invalid(fmt::format("{}; install the package {}", dlerror(), package_));
}

}  // namespace pillion
