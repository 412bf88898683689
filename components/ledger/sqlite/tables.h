#pragma once

#include <span>
#include <string_view>

#include "components/ledger/ledger.h"
#include "components/sqlite/file.h"

// The calls of a Ledger, as SQL. All of it runs on the database's thread.
namespace pillion::ledger::sqlite::tables {

using pillion::sqlite::Connection;
using pillion::sqlite::Transaction;

std::vector<Value> read(Connection& sql, std::span<const std::string> keys);
Value exchange(Connection& sql, const Exchange& change);

std::size_t size_of(const Held& held);

// Gives the number of messages.
std::size_t put(Connection& sql, std::string_view shelf, std::span<const Placement> messages);
// Asks for the write lock only if something is due.
Taken take(Transaction& transaction, std::string_view shelf, std::size_t limit, Duration lock);
std::size_t defer(Connection& sql, std::string_view shelf, std::span<const Deferral> deferrals);
std::size_t remove(Connection& sql, std::string_view shelf, std::span<const Sequence> sequences);

std::vector<Held> list(Connection& sql, std::string_view shelf, Sequence after, std::size_t limit);
std::uint64_t count(Connection& sql, std::string_view shelf);
std::map<std::string, std::uint64_t> lanes(Connection& sql, std::string_view shelf);

// Removes some expired keys or gives some disk back, and says whether there was any such work. Asks
// for the write lock only then.
bool sweep_some(Transaction& transaction);

}  // namespace pillion::ledger::sqlite::tables
