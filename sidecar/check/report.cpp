#include "sidecar/check/report.h"

#include <algorithm>
#include <charconv>

#include "components/base/text.h"

namespace pillion::check {
namespace {

// Takes off what the heading of the resource says already.
std::string_view without_subject(std::string_view text, const Resource& resource) {
  const std::string subject = "component \"" + resource.name + '"';
  if (!text.starts_with(subject)) return text;
  text.remove_prefix(subject.size());
  return trim(text.substr(text.starts_with(':') ? 1 : 0));
}

}  // namespace

Resource::Verdict Resource::verdict() const {
  if (has(Finding::Kind::kRefused)) return Verdict::kRefused;
  return used ? Verdict::kWorks : Verdict::kIgnored;
}

bool Resource::has(Finding::Kind wanted) const {
  return std::ranges::count(findings, wanted, &Finding::kind) > 0;
}

void Report::add(Resource resource) {
  std::map<std::size_t, Resource>& documents = files_[resource.file];
  const std::size_t line = resource.line;
  latest_ = &documents.try_emplace(line, std::move(resource)).first->second;
}

void Report::mark_seen(std::string_view origin) {
  if (Resource* resource = locate(origin).resource) latest_ = resource;
  if (!app_.empty()) latest_->apps.insert(app_);
}

void Report::mark_used(std::string_view origin) {
  mark_seen(origin);
  latest_->used = true;
}

void Report::note(Finding::Kind kind, std::string_view origin, std::string_view message,
                  std::string_view key) {
  Place about = locate(origin);
  for (std::size_t at = 0; about.resource == nullptr && at != std::string_view::npos;) {
    at = origin.find(": ", at + 1);
    if (at != std::string_view::npos) about = locate(origin.substr(at + 2));
  }
  Resource& resource = about.resource != nullptr ? *about.resource : *latest_;
  Finding finding{kind, about.resource != nullptr ? about.line : resource.line, std::string(key)};
  if (const Place named = locate(message); named.resource == &resource) {
    finding.line = named.line;
    message = without_subject(named.rest, resource);
  }
  finding.message = message;

  auto known = std::ranges::find_if(resource.findings, [&](const Finding& other) {
    return other.line == finding.line && other.message == finding.message;
  });
  if (known == resource.findings.end()) known = resource.findings.insert(known, std::move(finding));
  known->kind = std::min(known->kind, kind);
  if (!app_.empty()) known->apps.insert(app_);
}

std::vector<Resource> Report::finish() && {
  std::vector<Resource> resources;
  for (auto& [file, documents] : files_) {
    for (auto& [line, resource] : documents) {
      if ((line == 0 || resource.hidden) && resource.findings.empty()) continue;
      std::ranges::stable_sort(resource.findings, {}, &Finding::line);
      resources.push_back(std::move(resource));
    }
  }
  return resources;
}

// A file's name may hold a colon or a space, so each is tried as its end.
Report::Place Report::locate(std::string_view text) {
  for (std::size_t end = 0; end++ < text.size();) {
    end = std::min(text.find_first_of(": ", end), text.size());
    const auto file = files_.find(text.substr(0, end));
    if (file == files_.end()) continue;
    Place place{.rest = text.substr(end)};
    if (place.rest.starts_with(':')) {
      place.rest = {std::from_chars(place.rest.begin() + 1, text.end(), place.line).ptr,
                    text.end()};
    }
    place.rest = trim(place.rest.substr(place.rest.starts_with(':') ? 1 : 0));
    const auto after = file->second.upper_bound(place.line);
    place.resource = &(after == file->second.begin() ? after : std::prev(after))->second;
    return place;
  }
  return {};
}

}  // namespace pillion::check
