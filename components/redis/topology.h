#pragma once

#include <cstdint>
#include <deque>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "components/redis/pipeline.h"

namespace pillion::redis {

// The slot that Redis Cluster keeps a key in.
std::int64_t slot_of(std::string_view key);

// A Cluster node's answer that another has the key: for good (MOVED), or while its slot is
// migrating (ASK), when each command must follow an ASKING.
struct Redirect {
  static std::optional<Redirect> in(const Reply& reply, const Address& sender);

  Address to;
  bool asking = false;
};

// Which master has which slots, as Sentinels or a Cluster's nodes tell it. Behind Sentinels, one
// master has them all. It asks from its first use on, at intervals and whenever there is doubt.
//
// Connections to a server that is no longer a master are closed: it may be frozen, or still be
// accepting writes that are going to be lost.
class Topology {
 public:
  // A connection that is not a Pipeline's.
  struct Tie : Queued {
    Address address;
    std::optional<Connection> connection;
  };

  // `server` must outlive it.
  explicit Topology(const Server& server)
      : server_(server), sources_(server.sources.begin(), server.sources.end()) {}

  // Waits, for seconds at most, until some masters are known.
  Task<Status> ready();
  // Requires: ready() has succeeded.
  [[nodiscard]] std::shared_ptr<Pipeline> master_of(std::int64_t slot) const;
  std::shared_ptr<Pipeline> pipeline_to(const Address& address);
  void watch(Tie& tie) { ties_.push_back(tie); }

  // Asks again soon.
  void doubt();
  // The same, but asks someone else, since the source that we have may be out of touch.
  void distrust();
  // Asks again, and waits for the outcome; false when `deadline` passed first.
  Task<bool> refresh(TimePoint deadline);

 private:
  struct Shard {
    std::int64_t first_slot = 0;
    std::shared_ptr<Pipeline> master;
  };

  Task<> keep_asking();
  Task<Status> ask_each();
  Task<Status> ask();
  Result<std::vector<Shard>> shards_in(const Reply& reply);
  void adopt(std::vector<Shard> shards);
  void dismiss(Pipeline& former);
  void next_source();

  const Server& server_;
  std::deque<Address> sources_;  // the first is asked
  std::optional<Connection> source_;
  std::vector<Shard> shards_;  // by slot
  std::map<std::string, std::shared_ptr<Pipeline>> pipelines_;
  Queue<Tie> ties_;

  Status outcome_;
  std::uint64_t begun_ = 0;
  std::uint64_t ended_ = 0;
  bool doubted_ = false;
  bool distrusted_ = false;
  Signal woken_;
  Signal answered_;
  Scope scope_;
};

}  // namespace pillion::redis
