#pragma once

#include <string>
#include <vector>

#include "sidecar/app/bulk.h"
#include "sidecar/delivery/target.h"
#include "sidecar/net/http.h"

// What an HTTP app is sent, and what its answers mean.
namespace pillion::app {

// For `pillion.rawBody`: gives the data alone, and adds its content type and `ce-*` headers.
Result<std::string> write_bare(const delivery::Parcel& parcel, net::Headers& headers);
delivery::Reply read_reply(const delivery::Call& call, const net::Response& response);

std::string write_bulk(const delivery::Call& call, BulkEntries& entries);
std::vector<delivery::Reply> read_bulk_reply(const delivery::Call& call, BulkEntries& entries,
                                             const net::Response& response);

}  // namespace pillion::app
