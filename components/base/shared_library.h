#pragma once

#include "components/base/result.h"

namespace pillion {

// A C library that is loaded when its driver is first configured, so that a broker that nobody
// uses costs no start-up time, no memory and no package. It stays loaded.
//
//   struct Functions {
//     SharedLibrary library{"libpq.so.5", "libpq5"};
//     PILLION_IMPORT(PQconnectStart);
//   };
//
// Call none of them unless library.status() is OK.
class SharedLibrary {
 public:
  // `package` is the Debian package to name if it is missing.
  SharedLibrary(const char* file, const char* package);

  template <class Function>
  Function* find(const char* name) {
    return reinterpret_cast<Function*>(symbol(name));
  }

  // The first failure.
  [[nodiscard]] const Status& status() const { return status_; }

 private:
  void* symbol(const char* name);
  void fail();

  const char* package_;
  void* handle_;
  Status status_;
};

// NOLINTNEXTLINE(bugprone-macro-parentheses): the argument is a name that is being declared
#define PILLION_IMPORT(name) decltype(&::name) name = library.find<decltype(::name)>(#name)

}  // namespace pillion
