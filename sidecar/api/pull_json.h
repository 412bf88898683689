#pragma once

#include <span>
#include <string>
#include <string_view>

#include "sidecar/api/fields.h"
#include "sidecar/net/headers.h"
#include "sidecar/pull/subscription.h"

// The bodies of the pull API, with no I/O. What is read counts only if fields.status() is ok.
namespace pillion::api {

pull::Message read_message(Fields& fields, const net::Headers& headers);
pull::Order read_order(Fields& fields);
pull::Acknowledgement read_acknowledgement(Fields& fields);

std::string write_messages(std::string_view subscription, std::span<const pull::Message> messages);

}  // namespace pillion::api
