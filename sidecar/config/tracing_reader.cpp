#include "sidecar/config/tracing_reader.h"

#include <fmt/core.h>

#include <algorithm>
#include <charconv>
#include <cmath>

#include "components/base/text.h"

namespace pillion::config {
namespace {

using Otlp = Tracing::Otlp;

std::string percent_decoded(std::string_view text) {
  std::string decoded;
  while (!text.empty()) {
    unsigned char byte = 0;
    const bool escape = text.size() >= 3 && text[0] == '%' &&
                        std::from_chars(&text[1], text.data() + 3, byte, 16).ptr == text.data() + 3;
    decoded += escape ? static_cast<char>(byte) : text[0];
    text.remove_prefix(escape ? 3 : 1);
  }
  return decoded;
}

// Adds "name=value"; false if it is not that.
bool add_pair(std::string_view pair, Metadata& pairs) {
  const std::size_t equals = pair.find('=');
  const std::string_view name = trim(pair.substr(0, equals));
  if (equals == std::string_view::npos || name.empty()) return false;
  pairs[std::string(name)] = trim(pair.substr(equals + 1));
  return true;
}

// OpenTelemetry's lists, such as "a=1,b=x%20y"; false if an item is no pair.
bool add_pairs(std::string_view list, Metadata& pairs) {
  bool all = true;
  for (const std::string_view item : split_list(list))
    all &= add_pair(percent_decoded(item), pairs);
  return all;
}

// Takes "host:port" or a URL, whose scheme then says whether to use TLS.
void set_address(Otlp& otlp, std::string_view address) {
  if (const std::size_t end = address.find("://"); end != std::string_view::npos) {
    otlp.secure = !equal_ignoring_case(address.substr(0, end), "http");
    address.remove_prefix(end + 3);
  }
  while (address.ends_with('/')) address.remove_suffix(1);
  otlp.endpoint = address.substr(0, address.find('/'));
  otlp.path = address.substr(otlp.endpoint.size());
  if (otlp.endpoint.ends_with(']') || otlp.endpoint.find(':') == std::string::npos) {
    otlp.endpoint += otlp.secure ? ":443" : ":80";
  }
}

// All but the address and the protocol, which come from either the file or the variables.
Otlp read_options(const Field& field) {
  field.expect({"endpointAddress", "protocol", "isSecure", "headers", "timeout"});
  Otlp otlp{.secure = field["isSecure"].boolean(true)};
  for (const Field& header : field["headers"].items()) {
    if (header.is_map()) {
      header.expect({"name", "value"});
      otlp.headers[header["name"].required_text()] = header["value"].value();
    } else if (!add_pair(header.text(), otlp.headers)) {
      header.refuse("must be written as name=value");
    }
  }
  if (const Duration timeout = field["timeout"].duration(0s); timeout > 0s) otlp.timeout = timeout;
  return otlp;
}

std::optional<Otlp> read_otlp(const Field& field) {
  Otlp otlp = read_options(field);
  const std::string address = field["endpointAddress"].text();
  const std::string protocol = to_lower(field["protocol"].text());
  if (address.empty()) return std::nullopt;
  if (protocol.empty()) {
    field["protocol"].warn("is missing, so no spans go to this endpoint: add http or grpc");
    return std::nullopt;
  }
  if (protocol != "http" && protocol != "grpc") field["protocol"].refuse("must be http or grpc");
  otlp.protocol = protocol == "http" ? Protocol::kHttp : Protocol::kGrpc;
  set_address(otlp, address);
  return otlp;
}

// Of the two variables for an option, the one for traces wins.
std::string otlp_variable(const Environment& environment, const std::string& option) {
  const std::string value = environment.get("OTEL_EXPORTER_OTLP_TRACES_" + option);
  return value.empty() ? environment.get("OTEL_EXPORTER_OTLP_" + option) : value;
}

Result<Otlp> with_variables(Otlp otlp, const Environment& environment) {
  if (equal_ignoring_case(otlp_variable(environment, "INSECURE"), "true")) otlp.secure = false;
  set_address(otlp, otlp_variable(environment, "ENDPOINT"));
  // The general variable gives a base, below which each signal has its own path.
  if (!otlp.path.empty() && environment.get("OTEL_EXPORTER_OTLP_TRACES_ENDPOINT").empty()) {
    otlp.path += "/v1/traces";
  }
  if (otlp_variable(environment, "PROTOCOL").starts_with("http")) otlp.protocol = Protocol::kHttp;
  if (!add_pairs(otlp_variable(environment, "HEADERS"), otlp.headers)) {
    return Error::invalid("OTEL_EXPORTER_OTLP_[TRACES_]HEADERS must be written as a=1,b=2");
  }
  if (const std::string text = otlp_variable(environment, "TIMEOUT"); !text.empty()) {
    const std::optional<Duration> timeout = parse_duration(text, 1ms);
    if (!timeout)
      return Error::invalid("OTEL_EXPORTER_OTLP_[TRACES_]TIMEOUT must be in milliseconds");
    if (*timeout > 0s) otlp.timeout = timeout;
  }
  return otlp;
}

std::optional<double> read_rate(const Field& field) {
  const std::string text = field.text();
  if (text.empty()) return std::nullopt;
  double rate = 0;
  const char* end = text.data() + text.size();
  const auto [rest, error] = std::from_chars(text.data(), end, rate);
  if (error == std::errc() && rest == end && !std::isnan(rate)) return std::clamp(rate, 0.0, 1.0);
  field.warn(fmt::format("is no number from 0 to 1, so it is {}", Tracing::kDefaultRate));
  return Tracing::kDefaultRate;
}

}  // namespace

Result<Tracing> read_tracing(const Field& field, const Environment& environment) {
  field.expect({"samplingRate", "stdout", "zipkin", "otel"});
  field["zipkin"].expect({"endpointAddress"});
  Tracing tracing{.sampling_rate = read_rate(field["samplingRate"]),
                  .to_stdout = field["stdout"].boolean(false),
                  .zipkin_url = field["zipkin"]["endpointAddress"].text(),
                  .service_name = environment.get("OTEL_SERVICE_NAME")};
  add_pairs(environment.get("OTEL_RESOURCE_ATTRIBUTES"), tracing.resource_attributes);

  const Field otel = field["otel"];
  if (otel["endpointAddress"].text().empty() && !otlp_variable(environment, "ENDPOINT").empty()) {
    Result<Otlp> otlp = with_variables(read_options(otel), environment);
    if (!otlp) return otlp.error();
    tracing.otlp = std::move(*otlp);
    tracing.sampling_rate = tracing.sampling_rate.value_or(1);
  } else {
    tracing.otlp = read_otlp(otel);
  }
  if (tracing.to_stdout || tracing.otlp || !tracing.zipkin_url.empty()) {
    tracing.sampling_rate = tracing.sampling_rate.value_or(Tracing::kDefaultRate);
  }
  return tracing;
}

}  // namespace pillion::config
