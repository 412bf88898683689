#pragma once

#include <cstddef>
#include <cstdint>
#include <map>
#include <set>
#include <string>
#include <string_view>
#include <vector>

namespace pillion::check {

struct Finding {
  enum class Kind : std::uint8_t {
    kRefused,    // the sidecar does not start, or starts without this resource
    kLoss,       // it works, but can lose messages
    kExposure,   // it works, but is not secure
    kWarning,    // it works, but not quite as written
    kIgnored,    // it has no effect
    kUnchecked,  // it depends on something that is not at hand
  };

  Kind kind = Kind::kRefused;
  std::size_t line = 0;
  std::string key;  // the setting that it is about, where that is known
  std::string message;
  std::set<std::string> apps;  // those that it holds for
};

// One document; or, with no `kind`, a file that cannot be read as documents.
struct Resource {
  enum class Verdict : std::uint8_t { kWorks, kIgnored, kRefused };

  [[nodiscard]] Verdict verdict() const;
  [[nodiscard]] bool has(Finding::Kind wanted) const;

  std::string file;
  std::size_t line = 0;  // 0 for the file as a whole
  std::string kind;
  std::string name;
  std::string type;               // of a Component
  std::set<std::string> apps;     // those that it was checked for; none if no app is named
  bool used = false;              // by at least one of them
  bool hidden = false;            // it is for other apps, and is reported only for a finding
  std::vector<Finding> findings;  // by line
};

// Sorts what readers and drivers say by the resource that it is about. They all name a place as
// "file:line", which is called an origin.
class Report {
 public:
  void add(Resource resource);

  // What follows holds for this app; with an empty name, for any.
  void set_app(std::string app) { app_ = std::move(app); }
  // The resource that `origin` lies in is in the app's scope, or is put to use.
  void mark_seen(std::string_view origin);
  void mark_used(std::string_view origin);

  // About the resource that `origin` lies in. A message that opens with an origin there loses it.
  void note(Finding::Kind kind, std::string_view origin, std::string_view message,
            std::string_view key = {});
  // About the place that `message` names first; if it names none, about the last resource marked.
  void note(Finding::Kind kind, std::string_view message) { note(kind, message, message); }

  // By file and line.
  [[nodiscard]] std::vector<Resource> finish() &&;

 private:
  struct Place {
    Resource* resource = nullptr;
    std::size_t line = 0;
    std::string_view rest;  // of the text, after the origin
  };

  Place locate(std::string_view text);

  std::map<std::string, std::map<std::size_t, Resource>, std::less<>> files_;
  std::string app_;
  Resource* latest_ = nullptr;
};

}  // namespace pillion::check
