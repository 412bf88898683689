#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>

#include "components/base/settings.h"
#include "tests/components/broker/contract.h"
#include "tests/support/process.h"
#include "tests/support/scratch.h"

namespace pillion::broker::kafka {

// The one Kafka of this test program. A new topic has one partition.
class Server {
 public:
  // Starts it, unless it runs.
  static Task<Server*> running();

  Task<> stop();
  // It keeps its connections, and answers nothing.
  void freeze();
  void thaw();

  // A file in its folder, such as one that certificates.sh wrote.
  [[nodiscard]] std::string read(const std::string& name) const;
  // A name that no other case has.
  [[nodiscard]] std::string create_topic(int partitions, const Metadata& config = {}) const;

  // A driver for the plain listener; `changes` replace its settings.
  [[nodiscard]] std::unique_ptr<Broker> driver(const Metadata& changes = {}) const;

  const std::uint16_t plain_port = test::free_port();
  const std::uint16_t sasl_port = test::free_port();
  const std::uint16_t sasl_tls_port = test::free_port();
  const std::uint16_t mutual_tls_port = test::free_port();

 private:
  Server();
  Task<> start();

  std::uint16_t controller_port_ = test::free_port();
  test::Folder folder_;
  std::optional<test::Process> process_;
};

std::string address(std::uint16_t port);

// What make() and finish() say to these settings, with `changes`.
Result<std::unique_ptr<Broker>> make_driver(Metadata settings, const Metadata& changes);

}  // namespace pillion::broker::kafka
