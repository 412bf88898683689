#include "sidecar/invoke/directory.h"

#include <dirent.h>
#include <fcntl.h>
#include <fmt/core.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cstring>
#include <filesystem>
#include <tuple>

#include "cloudevents/json_writer.h"
#include "components/base/random.h"

namespace pillion::invoke {
namespace {

// The version of the format, which is one JSON object. Files of other versions are left alone.
constexpr std::string_view kExtension = ".v2";

void make_private_folders(const std::string& path) {
  for (std::size_t end = 0; end != std::string::npos;) {
    end = path.find('/', end + 1);
    mkdir(path.substr(0, end).c_str(), S_IRWXU);  // a failure shows when the file is made
  }
}

std::vector<std::string> names_in(const std::string& folder) {
  std::vector<std::string> names;
  DIR* stream = opendir(folder.c_str());
  if (stream == nullptr) return names;
  while (const dirent* entry = readdir(stream)) {
    const std::string_view name = entry->d_name;
    if (!name.starts_with('.')) names.emplace_back(name);
  }
  closedir(stream);
  return names;
}

std::string encode(const Listing& self) {
  const Address& address = self.address;
  std::string text;
  json::Writer writer(text);
  writer.begin_object().member("host", address.host).name("port").integer(address.port);
  if (!address.path.empty())
    writer.member("path", std::filesystem::absolute(address.path).string());
  writer.name("grpcPort").integer(self.grpc_port).name("appPort").integer(self.app_port);
  writer.name("pid").integer(getpid());
  writer.name("started").integer(wall_time().time_since_epoch().count()).end_object();
  return text;
}

std::optional<Listing> decode(std::string_view app, std::string_view text) {
  const json::Value fields = json::parse(text).value;
  if (!fields.is(json::Type::kObject)) return std::nullopt;
  const auto number = [&](std::string_view name) {
    return fields.field(name).integer().value_or(0);
  };
  const auto port = [&](std::string_view name) { return static_cast<std::uint16_t>(number(name)); };
  return Listing{
      .app = std::string(app),
      .address = {fields.field("host").string(), port("port"), fields.field("path").string()},
      .grpc_port = port("grpcPort"),
      .app_port = port("appPort"),
      .pid = static_cast<int>(number("pid")),
      .started = WallTime(std::chrono::milliseconds(number("started")))};
}

std::string read_if_alive(const std::string& file) {
  OwnedDescriptor opened(open(file.c_str(), O_RDONLY | O_CLOEXEC));
  if (!opened) return {};
  std::array<char, 1024> buffer{};
  const ssize_t size = read(opened.number(), buffer.data(), buffer.size());
  const bool dead = flock(opened.number(), LOCK_SH | LOCK_NB) == 0;
  opened.close();
  if (dead) unlink(file.c_str());
  if (dead || size <= 0) return {};
  return {buffer.data(), static_cast<std::size_t>(size)};
}

}  // namespace

Status Directory::announce(const Listing& self) {
  std::ignore = replicas(self.app);  // to sweep
  const std::string folder = fmt::format("{}/{}", root_, self.app);
  make_private_folders(folder);
  // It gets its name only once it is locked, or another sidecar would take it for dead.
  const std::string draft = fmt::format("{}/{}", folder, random_uuid());
  const std::string text = encode(self);
  own_file_ = draft + std::string(kExtension);
  own_descriptor_ = OwnedDescriptor(
      open(draft.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, S_IRUSR | S_IWUSR));
  if (own_descriptor_ && flock(own_descriptor_.number(), LOCK_EX) == 0 &&
      write(own_descriptor_.number(), text.data(), text.size()) == std::ssize(text) &&
      rename(draft.c_str(), own_file_.c_str()) == 0) {
    return {};
  }
  Error error = Error::unavailable(fmt::format("{}: {}", folder, std::strerror(errno)));
  unlink(draft.c_str());
  return error;
}

void Directory::withdraw() {
  if (!own_descriptor_) return;
  unlink(own_file_.c_str());
  own_descriptor_.close();
}

std::vector<Listing> Directory::list() const {
  std::vector<Listing> all;
  for (const std::string& app : names_in(root_)) {
    std::ranges::move(replicas(app), std::back_inserter(all));
  }
  std::ranges::sort(all, {}, [](const Listing& one) { return std::tie(one.app, one.started); });
  return all;
}

std::optional<Address> Directory::find(std::string_view app) const {
  std::vector<Listing> callees = replicas(app);
  std::erase_if(callees, [](const Listing& one) { return one.app_port == 0; });
  if (callees.empty()) return std::nullopt;
  return callees[random_bits() % callees.size()].address;
}

std::vector<Listing> Directory::replicas(std::string_view app) const {
  const std::string folder = fmt::format("{}/{}", root_, app);
  std::vector<Listing> living;
  for (const std::string& name : names_in(folder)) {
    if (!name.ends_with(kExtension)) continue;
    const std::string text = read_if_alive(fmt::format("{}/{}", folder, name));
    if (std::optional<Listing> one = decode(app, text)) living.push_back(std::move(*one));
  }
  return living;
}

}  // namespace pillion::invoke
