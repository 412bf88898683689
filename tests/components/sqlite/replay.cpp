#include "tests/components/sqlite/replay.h"

#include <algorithm>
#include <fstream>

namespace pillion::test {
namespace {

constexpr std::size_t kSector = 512;

// `keeps` is asked for each part that reaches the disk as a whole.
template <class Keeps>
void change(std::string& file, const Operation& operation, Keeps keeps) {
  if (operation.kind == Operation::Kind::kResize && keeps()) file.resize(operation.offset);
  std::size_t offset = operation.offset;
  for (std::string_view rest = operation.bytes; !rest.empty();) {
    const std::string_view part = rest.substr(0, kSector - offset % kSector);
    if (keeps()) {
      file.resize(std::max(file.size(), offset + part.size()));
      file.replace(offset, part.size(), part);
    }
    offset += part.size();
    rest.remove_prefix(part.size());
  }
}

bool always() { return true; }

}  // namespace

void Replay::apply(const Operation& operation) {
  using Kind = Operation::Kind;
  cached_entries_ = operation.listing;
  if (operation.kind == Kind::kRemove) return;
  if (operation.file == kFolder) {
    if (operation.kind == Kind::kSync) sync_entries(operation.path);
    return;
  }
  File& file = files_[operation.file];
  if (operation.kind == Kind::kWrite || operation.kind == Kind::kResize) {
    change(file.cached, operation, always);
    file.unsynced.push_back(&operation);
    return;
  }
  if (operation.kind == Kind::kSync) {
    for (const Operation* unsynced : file.unsynced) change(file.synced, *unsynced, always);
  }
  file.unsynced.clear();
}

void Replay::sync_entries(const std::filesystem::path& folder) {
  const auto is_inside = [&](const auto& entry) { return entry.first.parent_path() == folder; };
  std::erase_if(synced_entries_, is_inside);
  std::ranges::copy_if(cached_entries_, std::inserter(synced_entries_, synced_entries_.end()),
                       is_inside);
}

std::string Replay::File::after_crash(Survival survival, std::mt19937& random) const {
  if (survival != Survival::kSome) return survival == Survival::kAll ? cached : synced;
  // Even odds would hardly ever leave a whole transaction with a hole before or after it.
  const std::uint64_t one_lost_in = std::uint64_t{2} << (random() % 8);
  std::string bytes = synced;
  for (const Operation* operation : unsynced) {
    change(bytes, *operation, [&] { return random() % one_lost_in != 0; });
  }
  return bytes;
}

void Replay::crash(Survival survival, std::uint32_t seed, const std::filesystem::path& root) const {
  std::mt19937 random(seed);
  std::filesystem::remove_all(root);
  std::filesystem::create_directory(root);
  Listing names = cached_entries_;
  names.insert(synced_entries_.begin(), synced_entries_.end());
  for (const auto& [name, unused] : names) {
    const bool latest =
        survival == Survival::kSome ? random() % 2 == 0 : survival == Survival::kAll;
    const Listing& entries = latest ? cached_entries_ : synced_entries_;
    const auto entry = entries.find(name);
    const std::filesystem::path path = root / name;
    if (entry == entries.end() || !exists(path.parent_path())) continue;
    if (entry->second == kFolder) {
      create_directory(path);
      continue;
    }
    std::ofstream out(path);
    const auto file = files_.find(entry->second);
    if (file != files_.end()) out << file->second.after_crash(survival, random);
  }
}

}  // namespace pillion::test
