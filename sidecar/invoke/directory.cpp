#include "sidecar/invoke/directory.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include <array>
#include <cstring>
#include <filesystem>
#include <vector>

#include "components/base/random.h"

namespace pillion::invoke {
namespace {

// The version of the format, which is an address and nothing else.
constexpr std::string_view kExtension = ".v1";

void make_private_folders(const std::string& path) {
  for (std::size_t end = 0; end != std::string::npos;) {
    end = path.find('/', end + 1);
    mkdir(path.substr(0, end).c_str(), S_IRWXU);  // a failure shows when the file is made
  }
}

std::optional<Address> read_if_alive(const std::filesystem::path& file) {
  const int descriptor = open(file.c_str(), O_RDONLY | O_CLOEXEC);
  if (descriptor < 0) return std::nullopt;
  std::array<char, 512> buffer{};
  const ssize_t size = read(descriptor, buffer.data(), buffer.size());
  const bool dead = flock(descriptor, LOCK_SH | LOCK_NB) == 0;
  close(descriptor);
  if (dead) unlink(file.c_str());
  if (dead || size <= 0) return std::nullopt;

  const std::string text(buffer.data(), static_cast<std::size_t>(size));
  if (text.starts_with('/')) return Address{.path = text};
  const Result<Address> address = Address::parse(text, 0);
  return address ? std::optional(*address) : std::nullopt;
}

}  // namespace

Status Directory::announce(std::string_view app, const Address& address) {
  [[maybe_unused]] const auto swept = find(app);
  const std::string folder = fmt::format("{}/{}", root_, app);
  make_private_folders(folder);
  // It gets its name only once it is locked, or another sidecar would take it for dead.
  const std::string draft = fmt::format("{}/{}", folder, random_uuid());
  const std::string text =
      address.path.empty() ? address.text() : std::filesystem::absolute(address.path).string();
  own_file_ = draft + std::string(kExtension);
  own_descriptor_ = open(draft.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, S_IRUSR | S_IWUSR);
  if (own_descriptor_ >= 0 && flock(own_descriptor_, LOCK_EX) == 0 &&
      write(own_descriptor_, text.data(), text.size()) == std::ssize(text) &&
      rename(draft.c_str(), own_file_.c_str()) == 0) {
    return {};
  }
  Error error = Error::unavailable(fmt::format("{}: {}", folder, std::strerror(errno)));
  unlink(draft.c_str());
  return error;
}

void Directory::withdraw() {
  if (own_descriptor_ < 0) return;
  unlink(own_file_.c_str());
  close(std::exchange(own_descriptor_, -1));
}

std::optional<Address> Directory::find(std::string_view app) const {
  std::vector<Address> living;
  std::error_code absent;
  for (const auto& entry :
       std::filesystem::directory_iterator(fmt::format("{}/{}", root_, app), absent)) {
    if (entry.path().extension() != kExtension) continue;
    if (std::optional<Address> address = read_if_alive(entry.path())) living.push_back(*address);
  }
  if (living.empty()) return std::nullopt;
  return living[random_bits() % living.size()];
}

}  // namespace pillion::invoke
